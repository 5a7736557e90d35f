import type { Logger } from '@millrace/actor';
import { metrics } from '@millrace/telemetry';
import { destinationOf, lowerEnumValues, type TelemetryOptions } from './settings.js';

export interface TelemetrySources {
  readonly id: string;
  readonly logger: Logger;
  isReady(): boolean;
}

const probeEveryMs = 100;
const delayWindowMs = 15_000;

/** Starts this process's telemetry, and returns what sends the rest of it and stops it. */
export async function startTelemetry(options: TelemetryOptions, node: TelemetrySources): Promise<() => Promise<void>> {
  lowerEnumValues(process.env);
  const traces = destinationOf('traces', options, process.env);
  const measures = destinationOf('metrics', options, process.env);
  // The SDK is loaded only by a node that has somewhere to send to.
  const otlp = (traces || measures) && (await import('./otlp.js'));
  const stopExport = await otlp?.startExport({ ...node, traces, measures, traceRatio: options.traceRatio });
  const abort = new AbortController();
  const { signal } = abort;
  metrics.ready.observe(() => Number(node.isReady()), signal);
  // Actors read these. A node that has lost its lease has none, which says nothing of what waits for them.
  for (const gauge of [metrics.pendingEvents, metrics.logBytes, metrics.jobLag, metrics.jobStateBytes])
    gauge.observe(() => (node.isReady() ? [] : undefined), signal);
  metrics.heapBytes.observe(() => process.memoryUsage().heapUsed, signal);
  metrics.residentBytes.observe(() => process.memoryUsage.rss(), signal);
  metrics.eventLoopDelay.observe(watchEventLoop(signal), signal);
  return async () => {
    await stopExport?.();
    abort.abort();
  };
}

/** Gives the longest stall, in seconds, of this window and the one before, whoever scrapes and however often. */
function watchEventLoop(signal: AbortSignal): () => number {
  let [probedAt, windowAt] = [performance.now(), performance.now()];
  let [before, longest] = [0, 0];
  const timer = setInterval(() => {
    const now = performance.now();
    if (now - windowAt > delayWindowMs) [before, longest, windowAt] = [longest, 0, now];
    longest = Math.max(longest, now - probedAt - probeEveryMs);
    probedAt = now;
  }, probeEveryMs).unref();
  signal.addEventListener('abort', () => clearInterval(timer));
  return () => Math.max(before, longest) / 1000;
}
