import { writeSync } from 'node:fs';
import { workerData } from 'node:worker_threads';
import { outOfMemoryText, outOfTimeText, type WatchdogData } from './watchdog.js';

const checkMs = 100;
const waitingFactor = 10;
const {
  parent,
  residentBytesMax,
  silenceMsMax = Number.POSITIVE_INFINITY,
  reportTo,
  beats,
} = workerData as WatchdogData;

function cpuMs(): number {
  const { user, system } = process.cpuUsage();
  return (user + system) / 1000;
}

/** Waiting is counted in checks, which a starved or suspended machine puts off as it does the work. */
let silence = { beat: -1, sinceCpuMs: 0, checks: 0 };

function fault(): string | undefined {
  const beat = Atomics.load(beats, 0);
  if (beat !== silence.beat) silence = { beat, sinceCpuMs: cpuMs(), checks: 0 };
  if (process.memoryUsage.rss() > residentBytesMax) return outOfMemoryText;
  const silentMs = Math.max(cpuMs() - silence.sinceCpuMs, (silence.checks++ * checkMs) / waitingFactor);
  return silentMs > silenceMsMax ? outOfTimeText : undefined;
}

setInterval(() => {
  const found = fault();
  if (found === undefined && process.ppid === parent) return;
  try {
    if (found !== undefined) writeSync(reportTo, `${found}\n`);
  } finally {
    process.kill(process.pid, 'SIGKILL');
  }
}, checkMs);
