import type { Mark, MarkUpdate } from '@millrace/bus';
import { lakeMark, MillraceError, quoted, type TableDescriptor } from '@millrace/model';
import type { TableSource } from '../environment.js';
import type { Committer } from './committer.js';

/** Marks are held in memory, so a bucket has at most this many of each sort. Consumers cannot crowd jobs out. */
const marksMax = 1024;

/** Starts the names of the only marks that a table's readers can set. */
export const consumerPrefix = 'consumer:';

/** The mark after an update, or a coded error if the update is not allowed. Changes nothing. */
export function updatedMark(committer: Committer, { name, value, hold, owner, expect }: MarkUpdate): Mark | null {
  const marks = committer.marks();
  const version = marks.get(name)?.version ?? 0;
  if (expect !== undefined && expect !== version) {
    throw new MillraceError('VERSION_CONFLICT', `mark ${quoted(name)} is at version ${version}, not ${expect}`);
  }
  if (value === null) return null;
  const isConsumer = name.startsWith(consumerPrefix);
  if (
    version === 0 &&
    [...marks.keys()].filter((each) => each.startsWith(consumerPrefix) === isConsumer).length >= marksMax
  ) {
    throw new MillraceError(
      'LIMIT_EXCEEDED',
      `a bucket keeps at most ${marksMax} ${isConsumer ? 'consumers' : 'job positions'}`,
    );
  }
  const start = committer.logStart().offset;
  if (hold !== undefined && hold < start) {
    throw new MillraceError('OFFSET_OUT_OF_RANGE', `offset ${hold} has expired; the log starts at ${start}`);
  }
  return { version: version + 1, value, hold, owner };
}

/** Removes the marks whose owning table has been dropped. */
export async function removeOrphanedMarks(committer: Committer, tables: TableSource): Promise<void> {
  const orphans = (): [string, Mark][] =>
    [...committer.marks()].filter(([, { owner }]) => owner !== undefined && !tables.tableById(owner));
  const candidates = new Set(orphans().map(([, { owner }]) => owner));
  if (candidates.size === 0) return;
  // An owner may be newer than this node's catalog.
  await tables.sync();
  for (const [name, { owner }] of orphans()) if (candidates.has(owner)) committer.open.marks.set(name, null);
  await committer.commit();
}

/** The lowest offset that a mark holds. The lake holds all until it has set its mark and while it has a gap, and none once tiering is off. */
export function lowestHold(committer: Committer, table: TableDescriptor): number {
  const marks = committer.marks();
  if (table.lake && (!marks.has(lakeMark) || table.lake.gap !== undefined)) return 0;
  const holding = [...marks].filter(([name]) => table.lake || name !== lakeMark);
  return Math.min(...holding.map(([, { hold }]) => hold ?? Number.POSITIVE_INFINITY));
}
