import type { Overlay } from '@millrace/merge';
import {
  type EncodedRow,
  holds,
  isKeyTable,
  limits,
  RowOverlay,
  type ScannedWrite,
  type TableCodec,
  type Write,
} from '@millrace/model';
import type { RowStore } from '../cache/row-store.js';
import { arena, type RowForm, readerOf } from './row-form.js';
import type { RowMerger } from './row-merger.js';

/** Below this a row is within the limit by any measure. */
const bytesMax = limits.rowBytesMax / 2;

/**
 * Applies the upserts that are still encoded without decoding them. `general` gets every other write, and any that is
 * not plainly right, so it alone decides what is refused and why.
 */
export function overlayMerger(
  codec: TableCodec,
  { nullClears, required }: Overlay,
  rows: RowStore,
  form: RowForm,
  general: RowMerger,
): RowMerger {
  const types = codec.columns.map(({ type }) => type);
  const overlay = new RowOverlay(types, nullClears);
  const isLog = !isKeyTable(codec.table);
  const laidOver = (stored: EncodedRow | null, write: EncodedRow, isFull: boolean): EncodedRow | undefined => {
    if (write.length + (stored?.length ?? 0) > bytesMax) return undefined;
    if (isFull) return stored && types.length === codec.primaryIndexes.length ? undefined : write;
    const named = overlay.write(arena.open(), stored, write);
    const row = arena.close();
    for (const column of required) if (!holds(row, column)) return undefined;
    return stored && named === codec.primaryIndexes.length ? undefined : row;
  };
  const decoded = ({ op, encoded, isFull }: ScannedWrite): Write => ({
    op,
    row: (isFull ? codec.rows : codec.partialRows).read(readerOf(encoded as EncodedRow)),
  });

  const merge: RowMerger = (open, write, partition, now, key) => {
    if (!write.encoded) return general(open, write, partition, now, key);
    const entry = isLog ? undefined : rows.open(key ?? codec.keyOf(partition, write.row), now, form);
    const before = (entry?.latest ?? null) as EncodedRow | null;
    const after = laidOver(before, write.encoded, write.isFull === true);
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
