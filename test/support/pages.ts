import { execFile } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { launcher } from './process.js';

const root = fileURLToPath(new URL('../..', import.meta.url));

export const readPage = (path: string): string => readFileSync(`${root}/${path}`, 'utf8');

export const codeBlocks = (text: string, language: string): string[] =>
  [...text.matchAll(new RegExp(`^\`\`\`${language}\n(.*?)^\`\`\``, 'gms'))].map(([, code]) => code);

/** Runs a page's shell commands in the checkout, and returns what they print. `npx millrace` skips npx's slow start. */
export async function runCommands(code: string, servers: string): Promise<string> {
  const script = `npx() { test "$1" = millrace; shift; "$NODE" "$LAUNCHER" "$@"; }\n${code}`;
  const env = { ...process.env, NODE: process.execPath, LAUNCHER: launcher, MILLRACE_SERVERS: servers };
  return (await promisify(execFile)('bash', ['-ec', script], { cwd: root, env })).stdout;
}
