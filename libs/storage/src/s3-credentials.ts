import { MillraceError } from '@millrace/model';

export interface S3Keys {
  readonly accessKeyId: string;
  readonly secretAccessKey: string;
  readonly sessionToken?: string | undefined;
}

export interface Credentials {
  /** Keys that are good for the next request. */
  current(): Promise<S3Keys>;
  /** Says that S3 found them expired. Returns whether the next may be others. */
  expire(): boolean;
}

/** For one request to STS or the like, which the SDK would wait for without end. */
const replyMsMax = 10_000;
const sourceVariable = /^AWS_(WEB_IDENTITY_TOKEN_FILE|CONTAINER_CREDENTIALS_\w+_URI)$/;

/** Fixed keys from the options or `env`, and without any, the AWS SDK's chain, which reads the process's environment. */
export function credentialsOf(options: Partial<S3Keys>, env: NodeJS.ProcessEnv, region: string): Credentials {
  const { accessKeyId, secretAccessKey, sessionToken } =
    options.accessKeyId || options.secretAccessKey
      ? options
      : {
          accessKeyId: env.AWS_ACCESS_KEY_ID,
          secretAccessKey: env.AWS_SECRET_ACCESS_KEY,
          sessionToken: env.AWS_SESSION_TOKEN,
        };
  if (!accessKeyId && !secretAccessKey) return new CredentialChain(region);
  if (!accessKeyId || !secretAccessKey) {
    throw new MillraceError(
      'INVALID_OPTION',
      'S3 needs both of AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or neither',
    );
  }
  return { current: async () => ({ accessKeyId, secretAccessKey, sessionToken }), expire: () => false };
}

/** The SDK keeps what it has fetched, and fetches anew before that expires. It is loaded at the first request. */
class CredentialChain implements Credentials {
  #provider: Promise<() => Promise<S3Keys>> | undefined;
  #hasWorked = false;

  constructor(private readonly region: string) {}

  async current(): Promise<S3Keys> {
    // The SDK's notice about its future releases would break a log of JSON lines.
    process.env.AWS_SDK_JS_NODE_VERSION_SUPPORT_WARNING_DISABLED ??= 'true';
    this.#provider ??= import('@aws-sdk/credential-provider-node').then(({ defaultProvider }) => {
      const requestHandler = { connectionTimeout: replyMsMax, requestTimeout: replyMsMax, throwOnRequestTimeout: true };
      return defaultProvider({ ignoreCache: true, clientConfig: { region: this.region, requestHandler } });
    });
    try {
      const { accessKeyId, secretAccessKey, sessionToken } = await (await this.#provider)();
      this.#hasWorked = true;
      return { accessKeyId, secretAccessKey, sessionToken };
    } catch (error) {
      // The SDK would repeat a refusal from memory, also after its cause has been mended.
      this.#provider = undefined;
      throw this.#explain(error as Error);
    }
  }

  expire(): boolean {
    this.#provider = undefined;
    return true;
  }

  #explain({ name, message, $metadata }: Error & { $metadata?: { httpStatusCode?: number } }): MillraceError {
    // The chain also comes to its end when a source that it has is down.
    const hasSource =
      this.#hasWorked || Object.entries(process.env).some(([key, value]) => value && sourceVariable.test(key));
    if (name === 'CredentialsProviderError' && !hasSource) {
      const remedy = 'set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or give the process a role or a profile';
      return new MillraceError('INVALID_OPTION', `S3 needs credentials: ${remedy} (${message})`);
    }
    const isRefused =
      [400, 401, 403].includes($metadata?.httpStatusCode ?? 0) && !/Throttl|IDPCommunication/.test(name);
    return new MillraceError(
      isRefused ? 'PERMISSION_DENIED' : 'UNAVAILABLE',
      `no credentials for S3: ${name}: ${message}`,
    );
  }
}
