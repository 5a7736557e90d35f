/** Round values that span `values` and zero, in about four steps. */
export function ticksOf(values: readonly number[]): number[] {
  const [low, most] = [Math.min(0, ...values), Math.max(0, ...values)];
  const high = most === low ? 1 : most;
  const rough = Math.max(high / 4 - low / 4, 1e-300);
  const unit = 10 ** Math.floor(Math.log10(rough));
  const step = unit * ([1, 2, 2.5, 5].find((factor) => factor * unit >= rough) ?? 10);
  const first = Math.floor(low / step);
  const count = Math.max(1, Math.ceil(high / step) - first) + 1;
  return Array.from({ length: count }, (_, index) => (first + index) * step);
}

/** A line through the points, broken where one is missing. A point on its own is drawn as a dot. */
export function linePath(points: readonly (readonly [x: number, y: number] | undefined)[]): string {
  const step = (point: (typeof points)[number], index: number): string =>
    point ? (points[index - 1] ? `L${point.join(' ')}` : `M${point.join(' ')}h0`) : '';
  return points.map(step).join('');
}
