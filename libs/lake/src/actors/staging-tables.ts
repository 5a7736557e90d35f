import { createHash } from 'node:crypto';
import { stagedAt, stagedBy, type TableName } from '@millrace/model';

/** No statement runs this long, so an older staging table is one that its statement failed to drop. */
const stagingKeepMs = 86_400_000;
/** Time enough for every node to learn of one that has just joined. */
const newMemberMs = 5000;

/** Stands for a node's process in the name of a staging table. */
export function nodeToken(node: string): string {
  return createHash('sha256').update(node).digest('hex').slice(0, 8);
}

/** Whether the table is a staging table whose statement is over. */
export function isAbandoned(table: TableName, members: readonly string[], nowMs: number): boolean {
  const [madeAt, maker] = [stagedAt(table), stagedBy(table)];
  if (madeAt === undefined) return false;
  const hasLeft = maker !== undefined && !members.some((member) => nodeToken(member) === maker);
  return nowMs - madeAt >= (hasLeft ? newMemberMs : stagingKeepMs);
}
