import { dirname, join } from 'node:path';
import { openFileStore } from '@millrace/storage';
import { Child, freePort } from './process.js';
import { tools } from './tools.js';
import { waitFor } from './wait-for.js';

/** Runs moto, an imitation of S3, on loopback, with one bucket. */
export async function startTestS3() {
  const python = await tools.moto();
  const port = await freePort();
  const server = new Child(python, [join(dirname(python), 'moto_server'), '-H', '127.0.0.1', '-p', String(port)]);
  const options = {
    endpoint: `http://127.0.0.1:${port}`,
    region: 'us-east-1',
    accessKeyId: 'test',
    secretAccessKey: 'test',
  };
  const hasBucket = async () => {
    if (!server.isRunning) throw new Error(`moto exited:\n${server.output}`);
    return (await fetch(`${options.endpoint}/lake`, { method: 'PUT' }).catch(() => undefined))?.ok;
  };
  await waitFor('moto to be ready', hasBucket, 180_000);
  let stores = 0;
  return {
    options,
    emptyStore: () => openFileStore(`s3://lake/store ${stores++}`, options, {}),
    stop: () => server.stop(),
  };
}
