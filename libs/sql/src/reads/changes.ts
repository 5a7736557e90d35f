// The rows of `$changelog` and `$binlog`.
import { ChangeKind, nanosPerMs, type Row, type Value } from '@millrace/model';

/** Changes at consecutive offsets, committed together. Without `kinds`, all are inserts. */
export interface LoggedChanges {
  readonly offset: number;
  readonly time: number;
  readonly kinds: ArrayLike<ChangeKind> | null;
  readonly rows: readonly Row[];
}

/** The columns that describe the change. */
export const changeFieldCount = 3;

/** Indexed by `ChangeKind`. */
const changeTypes = ['insert', 'update_before', 'update_after', 'delete'] as const;

/** The type, offset and commit time of each change, then the page's columns. */
export function changelogRows(blocks: readonly LoggedChanges[]): Row[] {
  return blocks.flatMap(({ offset, time, kinds, rows }) => {
    const committed = BigInt(time) * nanosPerMs;
    return rows.map((row, index) => [
      changeTypes[kinds?.[index] ?? ChangeKind.insert],
      BigInt(offset + index),
      committed,
      ...row,
    ]);
  });
}

/** As `changelogRows`, but with the images before and after, so that an update is one row, at the offset of its -U. */
export function binlogRows(blocks: readonly LoggedChanges[]): Row[] {
  return blocks.flatMap(({ offset, time, kinds, rows }) => {
    const entry = (type: string, index: number, before: Value, after: Value): Row[] => [
      [type, BigInt(offset + index), BigInt(time) * nanosPerMs, before, after],
    ];
    return rows.flatMap((row, index) => {
      const kind = kinds?.[index] ?? ChangeKind.insert;
      if (kind === ChangeKind.insert) return entry('insert', index, null, row);
      if (kind === ChangeKind.delete) return entry('delete', index, row, null);
      if (kind === ChangeKind.updateBefore) return [];
      const isPaired = kinds?.[index - 1] === ChangeKind.updateBefore;
      return isPaired ? entry('update', index - 1, rows[index - 1] as Row, row) : entry('update', index, null, row);
    });
  });
}
