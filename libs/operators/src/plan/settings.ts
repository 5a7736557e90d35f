/** What a session's settings say about a job's time and state. All are in milliseconds. */
export interface JobSettings {
  /** Windows close this long after the watermark, whatever the sink. */
  readonly latenessMs?: number | undefined;
  readonly stateTtlMs?: number | undefined;
  readonly idleMs?: number | undefined;
}

/** How one job treats time. */
export interface Timing {
  /** State goes as the watermark passes, and late rows are rejected. */
  readonly closes: boolean;
  /** The sink wants each result once. */
  readonly isFinal: boolean;
  readonly latenessMs: number;
  /** Which filters on the clock are followed. Any other is evaluated once, as a row passes. */
  readonly clockFilters: 'all' | 'entering' | 'none';
}

export function timingOf({ latenessMs }: JobSettings, isFinal: boolean): Timing {
  return { closes: isFinal || latenessMs !== undefined, isFinal, latenessMs: latenessMs ?? 0, clockFilters: 'all' };
}
