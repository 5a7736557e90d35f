export const latencyBoundsSeconds: readonly number[] = [
  0.0001, 0.00025, 0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 10,
];

export interface MetricInfo {
  /** As Prometheus shows it. */
  readonly name: string;
  readonly help: string;
  /** A metric has at most one label. */
  readonly label?: string | undefined;
}

/** One metric at one moment. It is plain data, so a worker can post it. */
export interface MetricSnapshot extends MetricInfo {
  readonly type: 'counter' | 'gauge' | 'histogram';
  /**
   * By the value of the label, or under '' without one. A counter or gauge has one number. A histogram has its sum, then
   * a count for each of `latencyBoundsSeconds`, then the count beyond them.
   */
  readonly series: ReadonlyMap<string, readonly number[]>;
}
