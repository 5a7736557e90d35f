import { withPartitions } from '@millrace/access';
import { createWriteChecker } from '@millrace/merge';
import { emptyRowBytes, MillraceError, type Row, TableCodec, type Write, WriteOp } from '@millrace/model';
import type { Target } from '@millrace/sql';
import { writeMaker } from './batch-writes.js';
import { affected, type StatementContext, type StatementResult } from './statement.js';

/** Writes the rows of an INSERT ... VALUES as one write, so that with one bad row it applies nothing. */
export async function insertValues(
  target: Target,
  rows: readonly Row[],
  { tables }: StatementContext,
): Promise<StatementResult> {
  const codec = TableCodec.of(target.table);
  const check = createWriteChecker(target.table);
  const toWrite = writeMaker(target, WriteOp.upsert);
  const checked = (values: Row, index: number): Write => {
    const write = toWrite(values);
    try {
      check(write);
    } catch (error) {
      throw MillraceError.from(error).within(`row ${index}`, { row: index });
    }
    return write;
  };
  const { writer, order } = tables.of(target.table);
  const memory = tables.rowMemory.reservation();
  try {
    memory.growTo(rows.length * emptyRowBytes(codec.schema));
    const writes = rows.map(checked);
    await order.submit(() => withPartitions({ writer, codec, writes }));
  } finally {
    memory.release();
  }
  return affected(rows.length);
}
