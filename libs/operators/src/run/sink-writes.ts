// Turns weighted rows into the writes that a sink takes.
import {
  type ChangeSymbol,
  indexesOf,
  type PartialRow,
  type Row,
  type TableCodec,
  typesOf,
  type Value,
  type Write,
  WriteOp,
} from '@millrace/model';
import { Changes } from '../flow/changes.js';
import type { TableSink } from '../job-plan.js';
import { type KeyEncoder, keyEncoder, orderEncoder } from '../state/keys.js';

/** For each retraction, the index of the next insertion with its key, which replaces it. */
function successorsIn({ rows, weights }: Changes, keyOf: KeyEncoder): (number | undefined)[] {
  const first = weights.findIndex((weight) => weight < 0);
  const successors = new Array<number | undefined>(first < 0 ? 0 : rows.length);
  const later = new Map<string, number>();
  for (let index = successors.length - 1; index >= first && first >= 0; index--) {
    const key = keyOf(rows[index] as Row);
    if ((weights[index] as number) >= 0) later.set(key, index);
    else successors[index] = later.get(key);
  }
  return successors;
}

/** The op of each change, as a streaming query shows it. Without a key nothing is an update. */
export function opsOf(changes: Changes, keyOf: KeyEncoder | undefined): ChangeSymbol[] {
  const successors = keyOf ? successorsIn(changes, keyOf) : [];
  const replacing = new Set(successors);
  return changes.weights.map((weight, index) => {
    if (weight > 0) return replacing.has(index) ? '+U' : '+I';
    return successors[index] === undefined ? '-D' : '-U';
  });
}

/** Leaves out each retraction that needs no write, because the very next row overwrites all that it took back. */
export function withoutReplaced({ retractions, key, cleared, sequence }: TableSink, changes: Changes): Changes {
  const { rows, weights } = changes;
  if (retractions !== 'replace' || sequence.length > 0 || !weights.includes(-1)) return changes;
  const isReplaced = (old: Row, next: Row): boolean =>
    key.every((place) => Object.is(old[place], next[place])) && cleared.every((place) => next[place] !== null);
  const needed = new Changes();
  for (let index = 0; index < rows.length; index++) {
    const [row, weight] = [rows[index] as Row, weights[index] as number];
    if (weight !== -1 || weights[index + 1] !== 1 || !isReplaced(row, rows[index + 1] as Row)) needed.add(row, weight);
  }
  return needed;
}

/** Gives a function that makes the writes for changes whose weights are 1, -1 or 0. */
export function sinkWriter(sink: TableSink, codec: TableCodec): (changes: Changes) => Write[] {
  const { columns, key, retractions, deleteOp, cleared, growing, restated, sequence } = sink;
  const types = typesOf(columns);
  const indexes = indexesOf(
    codec.schema,
    columns.map(({ id }) => id),
  );
  const unnamed: (Value | undefined)[] = codec.columns.map(() => undefined);
  const all = [...columns.keys()];
  const retractable = all.filter((place) => !growing.includes(place));
  const [keyOf, orderOf] = [keyEncoder(types, key), orderEncoder(types, sequence)];
  const isWhole = indexes.length === unnamed.length && indexes.every((index, place) => index === place);
  const laidOut = (row: Row, places: readonly number[]): PartialRow => {
    if (isWhole && places === all) return row;
    const whole = unnamed.slice();
    for (const place of places) whole[indexes[place] as number] = row[place];
    return whole;
  };

  function retract(old: Row, next: Row | undefined, writes: Write[]): void {
    const isLate = next !== undefined && sequence.length > 0 && orderOf(next) > orderOf(old);
    if (retractions === 'subtract') {
      writes.push({ op: next ? WriteOp.retractUpdate : deleteOp, row: laidOut(old, retractable) });
    } else if (!next || isLate) {
      writes.push({ op: deleteOp, row: laidOut(old, all) });
      return;
    }
    const gone = cleared.filter((place) => old[place] !== null && (next?.[place] ?? null) === null);
    if (gone.length > 0) writes.push({ op: WriteOp.clear, row: laidOut(old, [...key, ...gone]) });
  }

  return (changes) => {
    const { rows, weights } = changes;
    const successors = retractions === 'drop' ? [] : successorsIn(changes, keyOf);
    const writes: Write[] = [];
    for (let index = 0; index < rows.length; index++) {
      const [row, weight] = [rows[index] as Row, weights[index] as number];
      if (weight >= 0) writes.push({ op: WriteOp.upsert, row: laidOut(row, weight > 0 ? all : restated) });
      else if (retractions !== 'drop') retract(row, rows[successors[index] ?? -1], writes);
    }
    return writes;
  };
}
