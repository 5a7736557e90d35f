import { spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { stripVTControlCharacters } from 'node:util';
import { launcher } from './process.js';
import { waitFor } from './wait-for.js';

/** util-linux's `script` gives a command a terminal. */
export const hasTerminal = /util-linux/.test(spawnSync('script', ['--version']).stdout ?? '');

/** Starts `millrace`. With `terminal`, all that it prints is in `stdout`. */
export function startCli(args: string[], { env = {}, terminal = false, nodeArgs = [], wrapper = [] } = {}) {
  const words = [...wrapper, process.execPath, ...nodeArgs, launcher, ...args];
  const line = `exec ${words.map((word) => `'${word.replaceAll("'", "'\\''")}'`).join(' ')}`;
  const [program, ...rest] = terminal ? ['script', '-qec', line, '/dev/null'] : words;
  const child = spawn(program, rest, { env: { ...process.env, TERM: 'xterm', ...env } });
  const kill = () => child.kill('SIGKILL');
  process.setMaxListeners(0).on('exit', kill);
  let seen = 0;
  const run = {
    child,
    stdout: '',
    stderr: '',
    ended: once(child, 'close').then(([code]) => {
      process.off('exit', kill);
      return { code, stdout: run.stdout, stderr: run.stderr };
    }),
    /** Waits for `pattern` in what standard output has brought since the last match. */
    async sees(pattern: RegExp) {
      const unseen = () => stripVTControlCharacters(run.stdout).slice(seen);
      const match = await waitFor(String(pattern), () => pattern.exec(unseen()), 60_000).catch((error) => {
        throw new Error(`${error.message}, in:\n${unseen()}\n${run.stderr}`);
      });
      seen += match.index + match[0].length;
      return match;
    },
  };
  for (const name of ['stdout', 'stderr']) {
    child[name].setEncoding('utf8').on('data', (text) => {
      run[name] += text;
    });
  }
  child.stdin.on('error', () => undefined);
  return run;
}

/** Runs `millrace` to its end. */
export function runCli(args: string[], { input = '', ...options } = {}) {
  const run = startCli(args, options);
  run.child.stdin.end(input);
  return run.ended;
}
