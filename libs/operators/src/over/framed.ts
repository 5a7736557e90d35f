// The window functions that go over a frame.
import type { Row, Value } from '@millrace/model';
import { aggregateOf, type Fold, foldFactory, jobStateOf, type Summary, type WindowCall } from '@millrace/sql';
import { readerOf } from '../aggregate/calls.js';
import type { OverSpec } from '../job-plan.js';
import { edgeOf, frameOf, type Item, type Measure, mirrored } from './frames.js';
import { constantOf } from './positions.js';
import { eachFrom, type WindowFunction } from './window-function.js';

type Call = OverSpec['calls'][number];
type Reader = (row: Row) => Value | undefined;
/** The indexes of a row's frame, cut to the items. */
type Span = (items: readonly Item[], index: number) => [from: number, to: number];

/** The one total that stands for all earlier rows, if the frame starts with the partition and the function has one. */
export function runningSummary(call: WindowCall): Summary | undefined {
  if (call.name === 'NTH_VALUE' || frameOf(call).start.kind !== 'unbounded-preceding') return undefined;
  const state = jobStateOf({ ...call, orderBy: [] }, false);
  return state.kind === 'summary' ? state : undefined;
}

export function framedFunction(spec: Call, measure: Measure | undefined): WindowFunction {
  const { call } = spec;
  const { unit, start, end } = frameOf(call);
  const [startOf, endOf] = [edgeOf(unit, start, 'start', measure), edgeOf(unit, end, 'end', measure)];
  const span: Span = (items, index) => {
    const within = (edge: number): number => Math.max(0, Math.min(items.length, edge));
    const to = within(endOf(items, index));
    return [Math.min(to, within(startOf(items, index))), to];
  };
  const reach = { affected: edgeOf(unit, mirrored(end), 'start', measure), needed: startOf };
  if (call.name === 'NTH_VALUE') return { ...reach, results: nthValues(spec, span) };
  const summary = runningSummary(call);
  if (summary) return { ...reach, needed: endOf, ...running(spec, summary, span) };
  const read = readerOf(spec, spec.args, undefined);
  return { ...reach, results: folding(foldFactory(call), read, span), check: read };
}

function nthValues(spec: Call, span: Span): WindowFunction['results'] {
  const [column, wanted] = [spec.args[0] as number, constantOf(spec, 1) as number];
  return (items, first) =>
    eachFrom(items, first, (index) => {
      for (let [[from, to], left] = [span(items, index), wanted]; from < to; from++) {
        const value = items[from]?.row[column] as Value;
        if ((value !== null || !spec.call.ignoreNulls) && --left === 0) return value;
      }
      return null;
    });
}

function running(spec: Call, summary: Summary, span: Span): WindowFunction {
  const plain = readerOf(spec, spec.args, summary.admit);
  // A summary takes NULL for no value, so a NULL that counts is wrapped.
  const wraps = aggregateOf(spec.call).window === 'frame';
  const read: Reader = wraps ? (row) => (plain(row) === undefined ? undefined : [plain(row) as Value]) : plain;
  const carried = (items: readonly Item[], total: unknown): unknown => {
    const part = summary.gather();
    for (const { row } of items) {
      const value = read(row);
      if (value !== undefined) part.add(value, 1);
    }
    return total === undefined ? part.save() : summary.merge(total, part.save());
  };
  return {
    carried,
    check: read,
    results(items, from, carry) {
      let [total, added] = [carried([], carry), 0];
      return eachFrom(items, from, (index) => {
        const [, to] = span(items, index);
        if (to > added) [total, added] = [carried(items.slice(added, to), total), to];
        const result = summary.result(total);
        return wraps ? ((result as Row | null)?.[0] ?? null) : result;
      });
    },
  };
}

/** Slides one fold along if it can take values back, and otherwise folds each frame that starts elsewhere afresh. */
function folding(newFold: () => Fold, read: Reader, span: Span): WindowFunction['results'] {
  return (items, first) => {
    let [fold, low, high] = [newFold(), 0, 0];
    const valueAt = (index: number): Value | undefined => read((items[index] as Item).row);
    return eachFrom(items, first, (index) => {
      const [from, to] = span(items, index);
      if (from !== low && (from >= high || from < low || !fold.remove)) [fold, low, high] = [newFold(), from, from];
      for (; low < from; low++) if (valueAt(low) !== undefined) fold.remove?.(valueAt(low) as Value);
      for (; high < to; high++) if (valueAt(high) !== undefined) fold.add(valueAt(high) as Value);
      return fold.result();
    });
  };
}
