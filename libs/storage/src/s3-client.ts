import { setTimeout as sleep } from 'node:timers/promises';
import { MillraceError, quoted } from '@millrace/model';
import { AwsV4Signer } from 'aws4fetch';

/** What is left out comes from the standard AWS_* variables. No other source of credentials is asked. */
export interface S3Options {
  /** For a service other than AWS, such as `http://127.0.0.1:9000`. */
  readonly endpoint?: string;
  readonly region?: string;
  /** Puts the bucket in the path and not in the host name. The default when an endpoint is given. */
  readonly pathStyle?: boolean;
  readonly accessKeyId?: string;
  readonly secretAccessKey?: string;
  readonly sessionToken?: string;
}

export interface S3Request {
  readonly method: 'GET' | 'HEAD' | 'PUT' | 'POST' | 'DELETE';
  readonly key: string;
  readonly query?: Readonly<Record<string, string>>;
  readonly headers?: Readonly<Record<string, string>>;
  readonly body?: Uint8Array;
  /** Statuses of failure that the caller handles. */
  readonly accept?: readonly number[];
  /** Told before each try after the first. */
  readonly onRetry?: () => void;
}

const triesMax = 5;
/** For sending one part and getting the reply's headers. The runtime bounds silences within the reply's body. */
const replyMsMax = 120_000;

/** Signs and sends requests for one bucket, and repeats those that fail in passing. */
export class S3Client {
  readonly #base: string;
  readonly #identity: { accessKeyId: string; secretAccessKey: string; sessionToken?: string; region: string };

  constructor(
    private readonly bucket: string,
    options: S3Options,
    env: NodeJS.ProcessEnv,
  ) {
    const { accessKeyId, secretAccessKey, sessionToken } =
      options.accessKeyId || options.secretAccessKey
        ? options
        : {
            accessKeyId: env.AWS_ACCESS_KEY_ID,
            secretAccessKey: env.AWS_SECRET_ACCESS_KEY,
            sessionToken: env.AWS_SESSION_TOKEN,
          };
    if (!accessKeyId || !secretAccessKey) {
      const remedy = 'give an access key and its secret, or set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY';
      throw new MillraceError('INVALID_OPTION', `S3 needs credentials: ${remedy}`);
    }
    const region = options.region || env.AWS_REGION || env.AWS_DEFAULT_REGION || 'us-east-1';
    if (!/^[\w-]+$/.test(region)) throw new MillraceError('INVALID_OPTION', `${quoted(region)} is no S3 region`);
    this.#identity = { accessKeyId, secretAccessKey, sessionToken, region };
    const endpoint = options.endpoint || env.AWS_ENDPOINT_URL_S3 || env.AWS_ENDPOINT_URL;
    // A dot in the bucket's name would not match the host's certificate.
    const pathStyle = options.pathStyle ?? (Boolean(endpoint) || bucket.includes('.'));
    this.#base = bucketUrl(endpoint || `https://s3.${region}.amazonaws.com`, bucket, pathStyle);
  }

  async send(request: S3Request): Promise<Response> {
    for (let tries = 1; ; tries++) {
      try {
        return await this.#sendOnce(request);
      } catch (thrown) {
        const error = thrown instanceof MillraceError ? thrown : this.unreachable(thrown);
        if (!error.retryable || tries === triesMax) throw error;
      }
      await sleep(25 * 2 ** tries * (1 + Math.random()));
      request.onRetry?.();
    }
  }

  unreachable(error: unknown): MillraceError {
    const { message } = ((error as Error).cause ?? error) as Error;
    return new MillraceError('UNAVAILABLE', `S3 at ${this.#base} cannot be reached: ${message}`);
  }

  async #sendOnce({ method, key, query = {}, headers, body, accept }: S3Request): Promise<Response> {
    const search = Object.entries(query).map(([name, value]) => `${name}=${encodeURIComponent(value)}`);
    const url = `${this.#base}/${key.split('/').map(encodeURIComponent).join('/')}?${search.join('&')}`;
    const signed = await new AwsV4Signer({ ...this.#identity, service: 's3', method, url, headers }).sign();
    const abort = new AbortController();
    const timer = setTimeout(() => abort.abort(new Error(`no reply in ${replyMsMax} ms`)), replyMsMax);
    const init = { method, headers: signed.headers, body, redirect: 'manual', signal: abort.signal } as const;
    const response = await fetch(signed.url, init).finally(() => clearTimeout(timer));
    if (response.ok) return response;
    const reason = /<Code>(\w+)<\/Code>/.exec(await response.text())?.[1] ?? response.statusText;
    if (accept?.includes(response.status) && reason !== 'NoSuchBucket') return response;
    const message = `S3 answered ${response.status} ${reason} to ${method} ${quoted(`${this.bucket}/${key}`)}`;
    if (response.status === 401 || response.status === 403) throw new MillraceError('PERMISSION_DENIED', message);
    const isPassing =
      response.status >= 500 || [408, 409, 429].includes(response.status) || reason === 'RequestTimeout';
    throw new MillraceError(isPassing ? 'UNAVAILABLE' : 'INVALID_OPTION', message);
  }
}

function bucketUrl(endpoint: string, bucket: string, pathStyle: boolean): string {
  const url = URL.canParse(endpoint) ? new URL(endpoint) : undefined;
  if (!url || !/^https?:$/.test(url.protocol) || url.username || url.password) {
    throw new MillraceError('INVALID_OPTION', 'the S3 endpoint must be an http or https URL with no user or password');
  }
  const path = url.pathname.replace(/\/+$/, '');
  return pathStyle ? `${url.origin}${path}/${bucket}` : `${url.protocol}//${bucket}.${url.host}${path}`;
}
