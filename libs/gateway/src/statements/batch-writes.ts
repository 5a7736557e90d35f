import { checkKeySize, withPartitions } from '@millrace/access';
import { throwIfStopped } from '@millrace/async';
import { createWriteChecker, opRefusal } from '@millrace/merge';
import {
  archivedPartitions,
  emptyRowBytes,
  MillraceError,
  qualifiedName,
  type Row,
  TableCodec,
  type TableName,
  typesOf,
  type Value,
  type Write,
  WriteOp,
} from '@millrace/model';
import { PageBuilder, type Pages } from '@millrace/query';
import { readOptions } from '@millrace/schema';
import type { BoundQuery, Target } from '@millrace/sql';
import { noted } from './batch-queries.js';
import { affected, type StatementContext, type StatementResult } from './statement.js';
import { runBatch } from './view-reads.js';

/** One write. Text may take three times its weight, which still leaves room for a largest row in a bucket's share. */
const chunkBounds = { rowsMax: 16_384, bytesMax: 2 * 1024 * 1024 };
/** Its rows are as wide as the table, however few columns the query gives. */
const chunkExpansionMax = 8 * 1024 * 1024;

/**
 * Writes the result of a query. It is read to its end and checked first, so the query never sees these writes, and a
 * row that fails to evaluate or to fit changes nothing. A failure after that leaves the earlier chunks written.
 */
export async function writeResult(
  bound: BoundQuery & Target,
  op: WriteOp,
  context: StatementContext,
  /** The table that errors name, for rows that go to its staging table. */
  target: TableName = bound.table,
): Promise<StatementResult> {
  const { queries, signal } = context;
  const name = qualifiedName(target);
  const refusal = opRefusal(bound.table, op);
  if (refusal) throw refusal.within(`table ${name}`);
  context.notices.push(...readOptions(bound.table, bound.options).notices);
  if (op !== WriteOp.upsert && archivedPartitions(bound.table).length > 0) {
    context.notices.push(`rows in archived partitions of ${name} stay as they are; INSERT OVERWRITE replaces them`);
  }
  const plan = noted(bound, context);
  const codec = TableCodec.of(bound.table);
  const toWrite = writeMaker(bound, op);
  const check = createWriteChecker(bound.table);

  async function* checked(): Pages {
    for await (const page of runBatch(plan, context)) {
      try {
        for (const row of page) {
          const write = toWrite(row);
          check(write);
          checkKeySize(codec, write.row);
        }
      } catch (error) {
        throw MillraceError.from(error).within(`table ${name}`);
      }
      yield page;
    }
  }

  const { writer, order } = context.tables.of(bound.table);
  let changed = 0;
  for await (const rows of chunks(
    queries.spool(checked(), typesOf(plan.fields)),
    Math.ceil(chunkExpansionMax / emptyRowBytes(codec.schema)),
  )) {
    try {
      throwIfStopped(signal);
      const { missed } = await order.submit(() => withPartitions({ writer, codec, writes: rows.map(toWrite) }));
      changed += rows.length - missed;
    } catch (error) {
      throw interrupted(MillraceError.from(error), name, changed, rows.length);
    }
  }
  return affected(changed);
}

/** Lays the values of a plan's row out as a write to the table. */
export function writeMaker({ table, columns }: Target, op: WriteOp): (values: Row) => Write {
  const unnamed: (Value | undefined)[] = TableCodec.of(table).columns.map(() => undefined);
  return (values) => {
    const row = unnamed.slice();
    for (let place = 0; place < columns.length; place++) row[columns[place] as number] = values[place];
    return { op, row };
  };
}

async function* chunks(pages: Pages, rowsMax: number): Pages {
  const chunk = new PageBuilder({ ...chunkBounds, rowsMax: Math.min(rowsMax, chunkBounds.rowsMax) });
  for await (const page of pages) for (const row of page) if (chunk.add(row)) yield chunk.take();
  if (!chunk.isEmpty) yield chunk.take();
}

/** Indexes within a chunk mean nothing to the user, so the error gives a count instead. */
function interrupted(
  { code, message, details }: MillraceError,
  table: string,
  before: number,
  rows: number,
): MillraceError {
  const { row: _row, notApplied, ...rest } = details;
  const written = before + (notApplied ? rows - notApplied.length : 0);
  return new MillraceError(
    code,
    `table ${table}, with ${written} rows written: ${message.replace(/^row \d+: /, '')}`,
    rest,
  );
}
