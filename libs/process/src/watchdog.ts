import { Worker } from 'node:worker_threads';

/** What a watchdog writes before it kills its process. The first has the words that V8 uses for a full heap. */
export const outOfMemoryText = 'out of memory';
export const outOfTimeText = 'out of time';
/** A pipe for that, in a process whose standard error belongs to users' code. */
export const reportDescriptor = 4;

export interface WatchdogLimits {
  readonly residentBytesMax: number;
  /** The CPU time between two beats. A process that waits, rather than works, gets ten times as long. */
  readonly silenceMsMax?: number;
  /** A file descriptor. */
  readonly reportTo: number;
}

export interface WatchdogData extends WatchdogLimits {
  readonly parent: number;
  readonly beats: Int32Array;
}

/**
 * Ends this child process with its parent, or when it passes a limit, even while its main thread is busy. Gives the
 * function that makes a beat.
 */
export function startWatchdog(limits: WatchdogLimits): () => void {
  const beats = new Int32Array(new SharedArrayBuffer(4));
  const workerData: WatchdogData = { ...limits, parent: process.ppid, beats };
  new Worker(new URL('./watchdog-thread.js', import.meta.url), { workerData }).unref();
  return () => void Atomics.add(beats, 0, 1);
}
