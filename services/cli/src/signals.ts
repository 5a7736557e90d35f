import { constants } from 'node:os';

const stopSignals = ['SIGINT', 'SIGTERM', 'SIGHUP'] as const;

let onStop: ((signal: NodeJS.Signals) => void) | undefined;

function handleStop(handler: (signal: NodeJS.Signals) => void): void {
  if (!onStop) for (const signal of stopSignals) process.on(signal, () => onStop?.(signal));
  onStop = handler;
}

/** From now on a request to stop ends the process at once, after `farewell` and the exit hooks. */
export function exitOnStop(farewell?: () => void): void {
  handleStop((signal) => {
    farewell?.();
    process.exit(128 + constants.signals[signal]);
  });
}

/**
 * From now on a request to stop aborts the result, and the process has `graceMs` to end by itself. Repeats change
 * nothing, since under npm one Ctrl-C arrives twice.
 */
export function abortOnStop(graceMs: number): AbortSignal {
  const controller = new AbortController();
  handleStop((signal) => {
    controller.abort();
    setTimeout(() => process.exit(128 + constants.signals[signal]), graceMs).unref();
  });
  return controller.signal;
}
