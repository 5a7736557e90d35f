import { useEffect, useState } from 'preact/hooks';
import { Failure, pages } from './api.js';
import type { Result, SqlRequest } from './protocol.js';
import { ResultRows } from './result-rows.js';

/** Neither is set while it loads. After a failed refresh both are. */
export interface Loaded<T> {
  readonly value?: T | undefined;
  readonly failure?: Failure | undefined;
}

export const refreshMs = 2000;
/** A fast stream is drawn no more often than this. */
const drawMs = 200;

const sleep = (ms: number): Promise<void> => new Promise((resolve) => setTimeout(resolve, ms));

/**
 * Loads anew when `key` changes, and with `everyMs`, that long after each answer while the tab is visible.
 * `load` is given its last result.
 */
export function useLoad<T>(
  key: unknown,
  load: (signal: AbortSignal, last: T | undefined) => Promise<T>,
  everyMs?: number,
): Loaded<T> {
  const [state, setState] = useState<Loaded<T> & { key?: unknown }>({});
  useEffect(() => {
    const abort = new AbortController();
    const { signal } = abort;
    const poll = async (): Promise<void> => {
      for (let value: T | undefined; !signal.aborted; ) {
        let failure: Failure | undefined;
        try {
          value = await load(signal, value);
        } catch (thrown) {
          failure = Failure.from(thrown);
        }
        if (!signal.aborted) setState({ key, value, failure });
        if (everyMs === undefined) return;
        do await sleep(everyMs);
        while (document.hidden && !signal.aborted);
      }
    };
    void poll();
    return () => abort.abort();
  }, [key]);
  return state.key === key ? state : {};
}

export interface Run {
  readonly state: 'running' | 'live' | 'done' | 'stopped' | 'failed';
  readonly result?: Result | undefined;
  readonly notices: readonly string[];
  readonly isStreaming?: boolean;
  readonly failure?: Failure;
  readonly tookMs?: number;
  stop(): void;
}

/** Runs each new `request`, and cancels it when it is replaced or its page is left. */
export function useRun(request: SqlRequest | undefined, rowsMax: number): Run | undefined {
  const [run, setRun] = useState<Run>();
  useEffect(() => {
    if (!request) return;
    const abort = new AbortController();
    const [rows, notices, startedAt] = [new ResultRows(rowsMax), new Set<string>(), performance.now()];
    let current: Run = { state: 'running', notices: [], stop: () => abort.abort() };
    let isWanted = true;
    let timer: ReturnType<typeof setTimeout> | undefined;
    const draw = (): void => {
      clearTimeout(timer);
      timer = undefined;
      if (rows.hasDropped) notices.add(`Only the latest ${rowsMax.toLocaleString('en')} rows are kept.`);
      if (isWanted) setRun({ ...current, result: rows.result(), notices: [...notices] });
    };
    const follow = async (): Promise<Partial<Run>> => {
      for await (const page of pages(request, abort.signal)) {
        rows.add(page);
        for (const notice of page.notices) notices.add(notice);
        if (page.streaming) current = { ...current, state: 'live', isStreaming: true };
        timer ??= setTimeout(draw, drawMs);
      }
      return { state: 'done' };
    };
    const failed = (thrown: unknown): Partial<Run> =>
      abort.signal.aborted ? { state: 'stopped' } : { state: 'failed', failure: Failure.from(thrown) };
    draw();
    void follow()
      .catch(failed)
      .then((end) => {
        current = { ...current, ...end, tookMs: performance.now() - startedAt };
        draw();
      });
    return () => {
      isWanted = false;
      abort.abort();
    };
  }, [request]);
  return run;
}
