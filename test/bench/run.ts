/** `npm run bench`; `-- --help` lists its flags. */
import { execFileSync, fork } from 'node:child_process';
import { once } from 'node:events';
import { constants, cpus, totalmem } from 'node:os';
import { findNatsServer } from '@millrace/nats-server';
import { readArguments } from './arguments.js';
import { sides } from './measure.js';
import { versionOf } from './peers/java.js';
import { writePage } from './report/page.js';
import { addFigure, comparisons, type Result, readResults, saveResult, sideOf } from './report/results.js';
import { showFigure, textOf } from './report/text.js';
import type { WorkerMessage } from './worker.js';

const { benchmarks, size, isPartial, scale, json, file, save, report } = readArguments();
const say = json ? console.error : console.log;
/** A benchmark that gives no figure for this long has hung. */
const silenceMsMax = Math.max(12, ...benchmarks.map(({ minutesMax = 0 }) => minutesMax)) * 60_000 * Math.max(1, scale);
const stopGraceMs = 20_000;

async function describeSetting(): Promise<string> {
  const machine = `${cpus().length} × ${cpus()[0].model}, ${Math.round(totalmem() / 2 ** 30)} GiB`;
  const ours = `Node ${process.versions.node}, nats-server ${(await findNatsServer()).version}`;
  return `${machine}; ${ours}, Fluss ${versionOf('fluss')}, Flink ${versionOf('flink')}`;
}

function commitOf(): string {
  try {
    return execFileSync('git', ['describe', '--always', '--dirty'], { encoding: 'utf8', stdio: 'pipe' }).trim();
  } catch {
    return 'unknown';
  }
}

/** Runs benchmarks in a worker process until one fails, in whatever way, and returns the results of those it began. */
async function runWorker(names: string[]): Promise<Result[]> {
  const stdio = ['ignore', json ? 2 : 1, 2, 'ipc'] as const;
  const worker = fork(new URL('worker.ts', import.meta.url), process.argv.slice(2), { stdio: [...stdio] });
  const results: Result[] = [];
  let [current, start] = [undefined as Result | undefined, 0];
  const begin = () => {
    const name = names[results.length];
    [current, start] = [name && { name, size, seconds: 0, error: 'it was cut short', figures: [] }, performance.now()];
    if (current) results.push(current);
    worker.send({ name });
  };
  const keep = (isWhole: boolean) => {
    current.seconds = (performance.now() - start) / 1000;
    if (save) saveResult(file, current, isWhole);
  };
  const finish = (error?: string) => {
    current.error = error;
    keep(!error && !isPartial);
    say(`${current.name} ${error ? 'FAILED after' : 'took'} ${Math.round(current.seconds)} s`);
    for (const comparison of comparisons([{ ...current, size: '' }])) say(textOf(comparison));
    current = undefined;
  };
  const stop = () => {
    worker.kill('SIGTERM');
    setTimeout(() => worker.kill('SIGKILL'), stopGraceMs).unref();
  };
  const watchdog = setTimeout(() => {
    if (current) finish(`it gave no figure for ${silenceMsMax / 60_000} minutes`);
    stop();
  }, silenceMsMax);
  worker.on('message', ({ figure, error }: WorkerMessage) => {
    if (!current) return;
    watchdog.refresh();
    if (figure) {
      console.error(`· ${figure.name}, ${sides[sideOf(figure)]}: ${showFigure(figure)}`);
      addFigure(current.figures, { ...figure, run });
      keep(false);
    } else {
      finish(error);
      if (error) stop();
      else begin();
    }
  });
  begin();
  const [code, signal] = await once(worker, 'exit');
  clearTimeout(watchdog);
  if (current) finish(`its process ended with ${signal ?? `status ${code}`}`);
  return results;
}

// The worker ends with this process, and its children with it.
for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP'])
  process.on(signal, () => process.exit(128 + constants.signals[signal]));

const run = { started: new Date().toISOString(), commit: commitOf(), setting: await describeSetting() };
const results: Result[] = [];
if (benchmarks.length > 0) say(run.setting);
while (results.length < benchmarks.length)
  results.push(...(await runWorker(benchmarks.slice(results.length).map(({ name }) => name))));
for (const { name, error } of results.filter(({ error }) => error)) {
  console.error(`${name} failed: ${error.split('\n')[0]}`);
  process.exitCode = 1;
}
if (json) console.log(JSON.stringify({ version: 1, results }));
if (report) writePage(readResults(file));
