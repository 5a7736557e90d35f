import { createHash } from 'node:crypto';
import { setImmediate, setTimeout as sleep } from 'node:timers/promises';
import { MillraceError, quoted } from '@millrace/model';
import { AwsV4Signer } from 'aws4fetch';
import { type Credentials, credentialsOf } from './s3-credentials.js';

/** What is left out comes from the standard AWS_* variables. Without keys, the AWS SDK's credential chain is asked. */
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
const hashedAtOnceBytes = 1024 * 1024;
const expiredReasons = ['ExpiredToken', 'TokenRefreshRequired'];
/** Of a request that was slow, or was damaged on its way. */
const passingReasons = ['RequestTimeout', 'BadDigest', 'XAmzContentSHA256Mismatch'];

/** Signs and sends requests for one bucket, and repeats those that fail in passing. */
export class S3Client {
  readonly #base: string;
  readonly #region: string;
  readonly credentials: Credentials;

  constructor(
    private readonly bucket: string,
    options: S3Options,
    env: NodeJS.ProcessEnv,
  ) {
    const region = options.region || env.AWS_REGION || env.AWS_DEFAULT_REGION || 'us-east-1';
    if (!/^[\w-]+$/.test(region)) throw new MillraceError('INVALID_OPTION', `${quoted(region)} is no S3 region`);
    this.#region = region;
    this.credentials = credentialsOf(options, env, region);
    const endpoint = options.endpoint || env.AWS_ENDPOINT_URL_S3 || env.AWS_ENDPOINT_URL;
    // A dot in the bucket's name would not match the host's certificate.
    const pathStyle = options.pathStyle ?? (Boolean(endpoint) || bucket.includes('.'));
    this.#base = bucketUrl(endpoint || `https://s3.${region}.amazonaws.com`, bucket, pathStyle);
  }

  async send(request: S3Request): Promise<Response> {
    const headers = { ...request.headers, ...(request.body && (await checksumsOf(request.body))) };
    for (let tries = 1; ; tries++) {
      try {
        return await this.#sendOnce({ ...request, headers });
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
    const keys = await this.credentials.current();
    const signed = await new AwsV4Signer({ ...keys, region: this.#region, service: 's3', method, url, headers }).sign();
    const abort = new AbortController();
    const timer = setTimeout(() => abort.abort(new Error(`no reply in ${replyMsMax} ms`)), replyMsMax);
    const init = { method, headers: signed.headers, body, redirect: 'manual', signal: abort.signal } as const;
    const response = await fetch(signed.url, init).finally(() => clearTimeout(timer));
    if (response.ok) return response;
    const reason = /<Code>(\w+)<\/Code>/.exec(await response.text())?.[1] ?? response.statusText;
    if (accept?.includes(response.status) && reason !== 'NoSuchBucket') return response;
    const message = `S3 answered ${response.status} ${reason} to ${method} ${quoted(`${this.bucket}/${key}`)}`;
    // A reply to HEAD has no body to give the reason.
    const mayHaveExpired = expiredReasons.includes(reason) || (method === 'HEAD' && response.status === 400);
    if (mayHaveExpired && this.credentials.expire()) throw new MillraceError('UNAVAILABLE', message);
    if (response.status === 401 || response.status === 403) throw new MillraceError('PERMISSION_DENIED', message);
    const isPassing =
      response.status >= 500 || [408, 409, 429].includes(response.status) || passingReasons.includes(reason);
    throw new MillraceError(isPassing ? 'UNAVAILABLE' : 'INVALID_OPTION', message);
  }
}

/** Stores differ in which checksums they verify, so both of the oldest are sent. The signature covers them. */
async function checksumsOf(body: Uint8Array): Promise<Record<string, string>> {
  const [md5, sha256] = [createHash('md5'), createHash('sha256')];
  for (let at = 0; at < body.length; at += hashedAtOnceBytes) {
    if (at > 0) await setImmediate();
    for (const hash of [md5, sha256]) hash.update(body.subarray(at, at + hashedAtOnceBytes));
  }
  return { 'Content-MD5': md5.digest('base64'), 'X-Amz-Content-Sha256': sha256.digest('hex') };
}

function bucketUrl(endpoint: string, bucket: string, pathStyle: boolean): string {
  const url = URL.canParse(endpoint) ? new URL(endpoint) : undefined;
  if (!url || !/^https?:$/.test(url.protocol) || url.username || url.password) {
    throw new MillraceError('INVALID_OPTION', 'the S3 endpoint must be an http or https URL with no user or password');
  }
  const path = url.pathname.replace(/\/+$/, '');
  return pathStyle ? `${url.origin}${path}/${bucket}` : `${url.protocol}//${bucket}.${url.host}${path}`;
}
