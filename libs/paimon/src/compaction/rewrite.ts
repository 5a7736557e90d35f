import { type ChangeKind, isScalar, type Row } from '@millrace/model';
import { inBatches, sumOf } from '../collections.js';
import type { DataFile } from '../format/data-file.js';
import type { Branch } from '../meta/branch.js';
import type { State } from '../meta/state.js';
import { openFiles } from '../read/groups.js';
import { Relation } from '../read/relation.js';
import type { LakeSchema } from '../schema/schema.js';
import { type BufferedRow, WriteBuffer } from '../write/buffer.js';
import { writeFiles } from '../write/files.js';
import { type Order, ordered } from './order.js';
import type { CompactionUnit } from './policy.js';

/** How much of a table is worked on at once, unless one bucket is larger. */
export function batchBytesMax({ workspace }: Branch): number {
  return Math.min(workspace.options.cacheBytes / 4, 256 * 1024 * 1024);
}

/** Writes the live rows of each unit's files again, in `schema`. */
export async function rewrite(
  state: State,
  schema: LakeSchema,
  units: readonly CompactionUnit[],
  order?: Order,
): Promise<DataFile[]> {
  const added: DataFile[][] = [];
  for (const isPartial of [true, false]) {
    const alike = units.filter((unit) => unit.isPartial === isPartial);
    for (const batch of inBatches(alike, ({ files }) => sumOf(files, ({ bytes }) => bytes), batchBytesMax(state.at))) {
      added.push(await rewriteBatch(state, schema, batch, order));
    }
  }
  return added.flat();
}

async function rewriteBatch(
  state: State,
  schema: LakeSchema,
  units: readonly CompactionUnit[],
  order: Order | undefined,
): Promise<DataFile[]> {
  const { columns } = schema;
  const files = units.flatMap((unit) => unit.files);
  const buffer = await WriteBuffer.open(state.at.workspace, schema);
  const opened = await openFiles(state, files);
  try {
    const outputs = columns.map((column) => ({ column }));
    const relation = new Relation(opened, { columns, outputs, withSystem: true, keepsTombstones: units[0]?.isPartial });
    const staysPut = files.every((file) => file.buckets === schema.buckets && file.schema.keyShape === schema.keyShape);
    if (staysPut && columns.every(({ type }) => isScalar(type))) {
      await buffer.addQuery(
        relation.split().sql as string,
        [...state.filesByBucket.values()].map(([first]) => first as DataFile),
      );
    } else await buffer.addRows(bufferedRows(relation.pages()));
    const { source, by } = ordered(buffer.table, schema, order);
    // A row of an append table has no number of its own: it counts on from the first of its file.
    const renumbered = `min(seq) OVER (PARTITION BY bucket) + row_number() OVER (PARTITION BY bucket ORDER BY ${by}) - 1`;
    const query =
      schema.key.length > 0
        ? `SELECT * FROM ${source} ORDER BY bucket, ${by}`
        : `SELECT * FROM (SELECT * REPLACE (${renumbered} AS seq) FROM ${source}) ORDER BY bucket, seq`;
    const levels = new Map(
      units.filter(({ isPartial }) => isPartial).map(({ files, level }) => [files[0]?.bucketId, level]),
    );
    return await writeFiles(state.at, buffer, {
      query,
      source: 'compaction',
      levelOf: ({ bucketId }) => levels.get(bucketId) ?? (units[0] as CompactionUnit).level,
    });
  } finally {
    opened.release();
    await buffer.drop();
  }
}

async function* bufferedRows(pages: AsyncIterable<Row[]>): AsyncGenerator<BufferedRow[]> {
  for await (const page of pages) {
    yield page.map((row) => ({
      row: row.slice(0, -3),
      sequence: row.at(-3) as number,
      kind: row.at(-2) as ChangeKind,
    }));
  }
}
