import type { Overlay } from '@millrace/merge';
import {
  type EncodedRow,
  holds,
  isKeyTable,
  limits,
  MiB,
  RowOverlay,
  type ScannedWrite,
  type TableCodec,
  typesOf,
  type Write,
} from '@millrace/model';
import type { RowStore } from '../cache/row-store.js';
import { arena, isEncoded, readerOf } from './held-rows.js';
import type { RowMerger } from './row-merger.js';

/** Below this a row is within the limit by any measure. */
const bytesMax = limits.rowBytesMax / 2;
/** Beyond this, a commit's further folds are made on values, where each version of a row is garbage by itself. */
const foldedBytesMax = 16 * MiB;

/**
 * Applies the upserts that are still encoded without decoding them. `general` gets every other write, and any that is
 * not plainly right, so it alone decides what is refused and why.
 */
export function overlayMerger(
  codec: TableCodec,
  { rules, required }: Overlay,
  rows: RowStore,
  general: RowMerger,
): RowMerger {
  const overlay = new RowOverlay(typesOf(codec.columns), rules);
  const isLog = !isKeyTable(codec.table);
  const keyCount = codec.primaryIndexes.length;
  const laidOver = (stored: EncodedRow | null, write: EncodedRow, isFull: boolean): EncodedRow | undefined => {
    if (write.length + (stored?.length ?? 0) > bytesMax) return undefined;
    if (isFull && (!stored || overlay.onlySets)) return stored && rules.length === keyCount ? undefined : write;
    const named = overlay.write(arena.open(), stored, write, isFull);
    if (named === undefined || (stored && named === keyCount)) return undefined;
    const row = arena.close();
    for (const column of required) if (!holds(row, column)) return undefined;
    return row;
  };
  const decoded = ({ op, encoded, isFull }: ScannedWrite): Write => ({
    op,
    row: (isFull ? codec.rows : codec.partialRows).read(readerOf(encoded as EncodedRow)),
  });

  const merge: RowMerger = (open, write, partition, now, key) => {
    if (!write.encoded) return general(open, write, partition, now, key);
    const entry = isLog ? undefined : rows.open(key ?? codec.keyOf(partition, write.row), now, true);
    const before = entry?.latest ?? null;
    const isPlain = !before || (isEncoded(before) && open.foldedBytes < foldedBytesMax);
    const after = isPlain && laidOver(before as EncodedRow | null, write.encoded, write.isFull === true);
    if (!after) return general(open, decoded(write), partition, now, key);
    if (entry) open.change(entry, partition, before, after);
    else open.append(partition, after);
    return true;
  };

  // The copies that a write without effect has made weigh nothing in the commit, so nothing else would bound them.
  return (open, write, partition, now, key) => {
    const { last } = arena;
    let hasChanged = false;
    try {
      hasChanged = merge(open, write, partition, now, key);
      return hasChanged;
    } finally {
      if (!hasChanged) arena.dropAfter(last);
    }
  };
}
