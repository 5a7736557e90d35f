import { execFile } from 'node:child_process';
import { once } from 'node:events';
import { cpSync, existsSync, mkdirSync, readdirSync, readFileSync } from 'node:fs';
import { createServer, type RequestListener } from 'node:http';
import { dirname, join } from 'node:path';
import { after } from 'node:test';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { tempDir } from '../../support/index.js';

export const root = fileURLToPath(new URL('../../..', import.meta.url));

/** Resolves with standard output. A failure's message has both outputs. */
export async function run(program: string, args: string[], { input = '', ...options } = {}): Promise<string> {
  const running = promisify(execFile)(program, args, { maxBuffer: 64 * 1024 * 1024, ...options });
  running.child.stdin.on('error', () => {}).end(input);
  const { stdout } = await running.catch((error) => {
    throw new Error(`${error.message}\n${error.stdout}`);
  });
  return stdout;
}

/** Serves HTTP on loopback until the file's tests end, and returns the URL. */
export async function serve(listener: RequestListener): Promise<string> {
  const server = createServer(listener).listen(0, '127.0.0.1').unref();
  await once(server, 'listening');
  after(() => server.close().closeAllConnections());
  return `http://127.0.0.1:${server.address().port}`;
}

/** A copy of the files that a commit of the checkout would hold, with nothing installed or built. */
export async function copyOfSources(isKept = (_file: string) => true): Promise<string> {
  const copy = tempDir();
  const listing = await run('git', ['ls-files', '-z', '--cached', '--others', '--exclude-standard'], { cwd: root });
  for (const file of listing.split('\0').filter((name) => name && existsSync(join(root, name)) && isKept(name))) {
    mkdirSync(dirname(join(copy, file)), { recursive: true });
    cpSync(join(root, file), join(copy, file));
  }
  return copy;
}

/**
 * The variables of a user's shell, without those that `npm test` adds. The install scripts of roaring and zstd-napi
 * run, but their downloads come from this process, which has the checkout's binaries, so that nothing is compiled.
 */
export async function installEnv(): Promise<Record<string, string>> {
  const archive = async (module, ...files) => {
    const path = join(tempDir(), 'prebuilt.tar.gz');
    await run('tar', ['-czf', path, '-C', join(root, 'node_modules', module), ...files]);
    return readFileSync(path);
  };
  const abi = `roaring-node-v${process.versions.modules}-`;
  const native = readdirSync(join(root, 'node_modules/roaring/native')).find((name) => name.startsWith(abi));
  const roaring = await archive('roaring/native', `${native}/roaring.node`);
  const zstd = await archive('zstd-napi', 'build/Release/binding.node');
  const url = await serve((request, response) => response.end(request.url.includes('roaring') ? roaring : zstd));
  const isFromNpm =
    /^(npm_(package|lifecycle|command|execpath|config_(local_prefix|loglevel))|NODE_TEST_CONTEXT|INIT_CWD)/;
  const outside = process.env.PATH.split(':').filter((directory) => !directory.includes('node_modules'));
  return {
    ...Object.fromEntries(Object.entries(process.env).filter(([name]) => !isFromNpm.test(name))),
    PATH: outside.join(':'),
    npm_config_roaring_binary_host_mirror: `${url}/`,
    npm_config_zstd_napi_binary_host: url,
    npm_config_prefer_offline: 'true',
    npm_config_audit: 'false',
    no_proxy: ['127.0.0.1', process.env.no_proxy].filter(Boolean).join(','),
  };
}
