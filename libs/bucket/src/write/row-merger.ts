import { isDeepStrictEqual } from 'node:util';
import { createTombstoneMerger, createWriteChecker, type Merger } from '@millrace/merge';
import {
  indexesOf,
  type Key,
  limits,
  MillraceError,
  type Row,
  rowWeigher,
  type ScannedWrite,
  type TableCodec,
  type Value,
  WriteOp,
} from '@millrace/model';
import type { OpenRow } from '../cache/open-rows.js';
import type { RowStore } from '../cache/row-store.js';
import type { HeldRows } from './held-rows.js';
import type { IdPool } from './id-pool.js';
import type { OpenCommit } from './open-commit.js';
import type { Tombstones } from './tombstones.js';

/** Applies one write, of `job` if that is given, to a commit. Returns whether it changed a row. A throw changes nothing. */
export type RowMerger = (
  open: OpenCommit,
  write: ScannedWrite,
  partition: number,
  now: number,
  key?: Key,
  job?: string,
) => boolean;

export function logTableAppender(codec: TableCodec): RowMerger {
  const check = createWriteChecker(codec.table);
  const checkWeight = weightChecker(codec);
  return (open, write, partition) => {
    check(write);
    if (write.op !== WriteOp.upsert) throw new MillraceError('UNSUPPORTED', 'a log table only takes appends');
    const row = write.row.includes(undefined) ? write.row.map((value) => value ?? null) : (write.row as Row);
    const weight = checkWeight(row);
    open.append(partition, row, weight);
    return true;
  };
}

export function keyTableMerger(
  codec: TableCodec,
  merger: Merger,
  rows: RowStore,
  held: HeldRows,
  ids: IdPool | undefined,
  tombstones: Tombstones,
): RowMerger {
  const assignId = idAssigner(codec, ids);
  const checkWeight = weightChecker(codec);
  const mergeInOrder = createTombstoneMerger(codec.table, merger);
  const change = (
    open: OpenCommit,
    entry: OpenRow,
    partition: number,
    before: Row | null,
    merged: Row | null,
  ): boolean => {
    if (merged === before) return false;
    const after = merged && !merger.folds ? merger.settle(merged) : merged;
    const weight = after ? checkWeight(after) : 0;
    if (after && !before) assignId?.(after as Value[]);
    open.change(entry, partition, entry.latest, after, weight);
    return true;
  };
  return (open, write, partition, now, key = codec.keyOf(partition, write.row), job = undefined) => {
    const entry = rows.open(key, now, false);
    const before = entry.latest && held.valuesOf(entry.latest);
    if (!mergeInOrder) return change(open, entry, partition, before, merger.merge(before, write));
    const record = tombstones.get(key, now);
    const state = { row: before, tombstones: record?.tombstones ?? [] };
    const merged = mergeInOrder(state, write, { job: job ?? null, time: now });
    const isChanged = change(open, entry, partition, before, merged.row);
    if (merged.tombstones !== state.tombstones) tombstones.set(key, write.row, merged.tombstones, record);
    return isChanged;
  };
}

/** Stores rows of another generation of the table, or of the lake, as they are, ids included. */
export function keyTableCopier(codec: TableCodec, rows: RowStore, held: HeldRows): RowMerger {
  return (open, { op, row }, partition, now) => {
    const entry = rows.open(codec.keyOf(partition, row), now, false);
    const before = entry.latest && held.valuesOf(entry.latest);
    const after = op === WriteOp.delete ? null : row.map((value) => value ?? null);
    if (!isDeepStrictEqual(before, after)) open.change(entry, partition, entry.latest, after);
    return true;
  };
}

function idAssigner(codec: TableCodec, ids: IdPool | undefined): ((row: Value[]) => void) | undefined {
  const { autoIncrement } = codec.table.settings;
  if (!autoIncrement || !ids) return undefined;
  const index = indexesOf(codec.schema, [autoIncrement.column])[0] as number;
  const isBig = codec.column(index).type.kind === 'BIGINT';
  return (row) => {
    row[index] = isBig ? ids.draw() : Number(ids.draw());
  };
}

/** The result gives the weight of a row, and throws if that is above the limit. */
function weightChecker({ columns }: TableCodec): (row: Row) => number {
  const weigh = rowWeigher(columns.map(({ type }) => type));
  return (row) => {
    const weight = weigh(row);
    if (weight <= limits.rowBytesMax) return weight;
    throw new MillraceError('ROW_TOO_LARGE', `the row would take ${weight} bytes; the limit is ${limits.rowBytesMax}`);
  };
}
