import type { ChaosReport } from './chaos.js';

/** What really happened in a run, as lines of text. */
export function summarize({ applied, legs, violations }: ChaosReport, kinds: readonly string[]): string[] {
  const sum = (pick) => legs.reduce((total, leg) => total + (pick(leg) ?? 0), 0);
  const changed = (name) => sum(({ changes }) => changes?.[name]);
  const inForceAt = (time) =>
    applied.filter(({ start, end = Number.POSITIVE_INFINITY }) => start <= time && time < end);
  const begunAmong = (count) => applied.filter(({ start }) => inForceAt(start).length === count).length;
  const overlapped = new Set(
    applied.map(({ start }) => inForceAt(start)).flatMap((all) => (all.length > 1 ? all : [])),
  );
  return [
    `Faults: ${kinds.map((kind) => `${applied.filter((fault) => fault.kind === kind).length} ${kind}`).join(', ')}`,
    `Overlaps: ${overlapped.size} faults overlapped another; ${begunAmong(2)} began during one other, and ${begunAmong(3)} during two`,
    `Meanwhile: ${changed('rescales')} rescales, ${changed('columnAlters')} ALTERs of columns, ${changed('optionAlters')} ALTERs of options, ${changed('lakeSnapshots')} lake snapshots`,
    `${applied.length} faults in ${Math.round(performance.now() / 1000)} s; ${sum(({ calls }) => calls)} calls, of which ${sum(({ failed }) => failed)} failed; ${violations.length} violations`,
    ...violations.slice(0, 20).map(({ kind, detail }) => `  ${kind}: ${detail}`),
  ];
}
