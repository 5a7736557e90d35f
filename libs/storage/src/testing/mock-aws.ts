// S3, STS and a container's credential endpoint on one loopback port, with the faults that moto cannot be given.
import { createHash } from 'node:crypto';
import { once } from 'node:events';
import { createServer } from 'node:http';
import { buffer } from 'node:stream/consumers';
import { tempDir } from '../../../../test/support/temp-dir.js';

export async function startMockAws() {
  const aws = {
    files: new Map<string, Buffer>(),
    /** The access key and session token of each request to S3. */
    signers: [] as string[],
    /** What each request for credentials proved itself with. */
    proofs: [] as string[],
    expired: new Set<string>(),
    lifetimeMs: 3_600_000,
    credentialsStatus: 200,
    s3Status: 200,
    conditions: 'honoured' as 'honoured' | 'ignored' | 'refused',
    /** How many more bodies are damaged on their way. */
    damages: 0,
  };
  const error = (status, code) => [status, `<Error><Code>${code}</Code></Error>`];
  const issue = (proof) => {
    const id = `key${aws.proofs.push(proof)}`;
    const Expiration = new Date(Date.now() + aws.lifetimeMs).toISOString();
    return { AccessKeyId: id, SecretAccessKey: 'hush', Token: `of-${id}`, SessionToken: `of-${id}`, Expiration };
  };
  const sts = (body) => {
    if (aws.credentialsStatus !== 200) {
      return [aws.credentialsStatus, `<ErrorResponse>${error(0, 'AccessDenied')[1]}</ErrorResponse>`];
    }
    const keys = issue(new URLSearchParams(String(body)).get('WebIdentityToken'));
    const inside = Object.entries(keys).map(([name, value]) => `<${name}>${value}</${name}>`);
    const tag = 'AssumeRoleWithWebIdentity';
    return [
      200,
      `<${tag}Response><${tag}Result><Credentials>${inside.join('')}</Credentials></${tag}Result></${tag}Response>`,
    ];
  };
  const s3 = ({ method, headers }, path, body) => {
    const [, id] = /Credential=(\w+)/.exec(headers.authorization);
    aws.signers.push(`${id} ${headers['x-amz-security-token']}`);
    if (aws.s3Status !== 200) return error(aws.s3Status, 'Fault');
    if (aws.expired.has(id)) return error(400, 'ExpiredToken');
    if (method === 'DELETE') return [aws.files.delete(path) ? 204 : 404];
    if (method !== 'PUT') return aws.files.has(path) ? [200, aws.files.get(path)] : error(404, 'NoSuchKey');
    if (aws.damages-- > 0) body[0] ^= 1;
    const digest = (name, encoding) => createHash(name).update(body).digest(encoding);
    if (headers['content-md5'] !== digest('md5', 'base64')) return error(400, 'BadDigest');
    if (headers['x-amz-content-sha256'] !== digest('sha256', 'hex')) return error(400, 'XAmzContentSHA256Mismatch');
    if (headers['if-none-match'] && aws.conditions === 'refused') return error(501, 'NotImplemented');
    if (headers['if-none-match'] && aws.conditions === 'honoured' && aws.files.has(path))
      return error(412, 'PreconditionFailed');
    aws.files.set(path, body);
    return [200];
  };
  const server = createServer(async (request, response) => {
    const [[path], body] = [request.url.split('?'), await buffer(request)];
    const container = () =>
      aws.credentialsStatus === 200
        ? [200, JSON.stringify(issue(request.headers.authorization))]
        : [aws.credentialsStatus];
    const [status, reply] = path.startsWith('/sts')
      ? sts(body)
      : path === '/container'
        ? container()
        : s3(request, path, body);
    response.writeHead(status).end(reply);
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const url = `http://127.0.0.1:${server.address().port}`;
  return Object.assign(aws, {
    url,
    /** Keeps the SDK from every other host, and from the files of whoever runs the tests. */
    env: {
      AWS_EC2_METADATA_DISABLED: 'true',
      AWS_ENDPOINT_URL: url,
      AWS_ENDPOINT_URL_STS: `${url}/sts`,
      AWS_CONFIG_FILE: `${tempDir()}/config`,
      AWS_SHARED_CREDENTIALS_FILE: `${tempDir()}/credentials`,
    },
    close: () => server.close().closeAllConnections(),
  });
}

/** Makes these the only AWS variables of this process, and of those that it starts. */
export function useAwsVariables(variables: Record<string, string>): void {
  for (const name of Object.keys(process.env)) if (name.startsWith('AWS_')) delete process.env[name];
  Object.assign(process.env, variables, { AWS_EC2_METADATA_DISABLED: 'true' });
}
