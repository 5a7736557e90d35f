import { execFileSync, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, mkdirSync, readdirSync } from 'node:fs';
import { createConnection } from 'node:net';
import { delimiter, join } from 'node:path';
import { Redis } from 'ioredis';
import { toolDir } from '../../support/go.js';
import { Child, freePort } from '../../support/process.js';
import { tempDir } from '../../support/temp-dir.js';
import { waitFor } from '../../support/wait-for.js';

/** The last holds the program, so a cache that has it is whole. */
const packages = ['libatomic1', 'libjemalloc2', 'liblzf1', 'redis-tools', 'redis-server'];

/** Unpacks Debian's packages, with package lists of its own, which needs no root and changes nothing on the machine. */
function unpack(directory: string): void {
  const cwd = tempDir();
  const lists = ['-o', `Dir::State::Lists=${cwd}`, '-o', `Dir::Cache=${cwd}`];
  for (const path of [join(cwd, 'partial'), directory]) mkdirSync(path, { recursive: true });
  for (const args of [['update'], ['download', ...packages]])
    execFileSync('apt-get', [...lists, ...args], { cwd, stdio: 'pipe' });
  const files = readdirSync(cwd);
  for (const name of packages)
    execFileSync('dpkg-deb', ['-x', files.find((file) => file.startsWith(`${name}_`)), directory], { cwd });
}

function findRedis(): { binary: string; env: Record<string, string> } {
  const directory = toolDir('bench-redis');
  const [binary, libraries] = [join(directory, 'usr/bin/redis-server'), join(directory, 'usr/lib')];
  try {
    if (!existsSync(binary)) unpack(directory);
  } catch (error) {
    if (spawnSync('redis-server', ['--version']).status === 0) return { binary: 'redis-server', env: {} };
    throw new Error(`Redis could not be fetched; put redis-server on the PATH. ${error.message}`);
  }
  const paths = readdirSync(libraries).map((name) => join(libraries, name));
  return { binary, env: { LD_LIBRARY_PATH: paths.join(delimiter) } };
}

/** The least that a client could do: it sends bytes of Redis's protocol, and only counts the replies, each of one line. */
export async function connectBare(port: number) {
  const socket = createConnection({ host: '127.0.0.1', port, noDelay: true }).on('error', () => undefined);
  await once(socket, 'connect');
  const waiting = [];
  let [sent, received] = [0, 0];
  socket.on('data', (chunk) => {
    for (let at = 0; at < chunk.length; at++) if (chunk[at] === 10) received++;
    while (waiting[0]?.end <= received) waiting.shift().resolve();
  });
  const send = (commands: string | Buffer, count: number) => {
    socket.write(commands, 'latin1');
    sent += count;
    return new Promise((resolve) => waiting.push({ end: sent, resolve }));
  };
  return { send, close: () => void socket.destroy() };
}

export const bulk = (text: string) => `$${text.length}\r\n${text}\r\n`;

/** On loopback, with its append-only file synced every second. */
export async function startRedis() {
  const { binary, env } = findRedis();
  const port = await freePort();
  const settings = { port, bind: '127.0.0.1', dir: tempDir(), appendonly: 'yes', appendfsync: 'everysec', save: '' };
  const server = new Child(
    binary,
    Object.entries(settings).flatMap(([name, value]) => [`--${name}`, String(value)]),
    env,
  );
  await waitFor('Redis', () => server.output.includes('Ready to accept connections'));
  const client = new Redis({ host: '127.0.0.1', port });
  const stop = async () => {
    client.disconnect();
    await server.stop('SIGKILL');
  };
  return { port, client, processes: { servers: { redis: server.pid }, drivers: { client: process.pid } }, stop };
}
