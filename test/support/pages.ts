import { execFile } from 'node:child_process';
import { readdirSync, readFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { launcher } from './process.js';

export const root = fileURLToPath(new URL('../..', import.meta.url));

/** The README and the manual, by their paths from the root. */
export const pages = [
  'README.md',
  ...readdirSync(`${root}/docs`).flatMap((name) => (name.endsWith('.md') ? `docs/${name}` : [])),
];

export const readPage = (path: string): string => readFileSync(`${root}/${path}`, 'utf8');

export const codeBlocks = (text: string, language: string): string[] =>
  [...text.matchAll(new RegExp(`^\`\`\`${language}\n(.*?)^\`\`\``, 'gms'))].map(([, code]) => code);

/** Runs a page's shell commands, and returns their standard output. `npx millrace` skips npx's slow start. */
export async function runCommands(code: string, servers: string, { cwd = root, args = [] } = {}): Promise<string> {
  const script = `npx() { test "$1" = millrace; shift; "$NODE" "$LAUNCHER" "$@"; }\n${code}`;
  const env = { ...process.env, NODE: process.execPath, LAUNCHER: launcher };
  const options = { cwd, env: { ...env, MILLRACE_SERVERS: servers, NATS_URL: servers } };
  const running = promisify(execFile)('bash', ['-ec', script, 'bash', ...args], options);
  running.child.stdin.end();
  return (await running).stdout;
}
