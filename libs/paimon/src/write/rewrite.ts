import { type ChangeKind, isScalar, type Row } from '@millrace/model';
import { inBatches, sumOf } from '../collections.js';
import type { DataFile } from '../format/data-file.js';
import type { LakeSchema } from '../format/schema.js';
import type { Branch } from '../meta/branch.js';
import type { State } from '../meta/state.js';
import { openFiles } from '../read/groups.js';
import { Relation } from '../read/relation.js';
import { writeFiles } from './files.js';
import { type Order, ordered } from './order.js';
import type { Job } from './policy.js';
import { Stage, type StagedRow } from './stage.js';

/** How much of a table is worked on at once, unless one bucket is larger. */
export function batchBytesMax({ workspace }: Branch): number {
  return Math.min(workspace.options.cacheBytes / 4, 256 * 1024 * 1024);
}

/** Writes the live rows of each job's files again, in `schema`. */
export async function rewrite(
  state: State,
  schema: LakeSchema,
  jobs: readonly Job[],
  order?: Order,
): Promise<DataFile[]> {
  const added: DataFile[][] = [];
  for (const isPartial of [true, false]) {
    const alike = jobs.filter((job) => job.isPartial === isPartial);
    for (const batch of inBatches(alike, ({ files }) => sumOf(files, ({ bytes }) => bytes), batchBytesMax(state.at))) {
      added.push(await rewriteBatch(state, schema, batch, order));
    }
  }
  return added.flat();
}

async function rewriteBatch(
  state: State,
  schema: LakeSchema,
  jobs: readonly Job[],
  order: Order | undefined,
): Promise<DataFile[]> {
  const { columns } = schema;
  const files = jobs.flatMap((job) => job.files);
  const stage = await Stage.open(state.at.workspace, schema);
  const opened = await openFiles(state, files);
  try {
    const outputs = columns.map((column) => ({ column }));
    const relation = new Relation(opened, { columns, outputs, withSystem: true, keepsTombstones: jobs[0]?.isPartial });
    const staysPut = files.every((file) => file.buckets === schema.buckets && file.schema.keyShape === schema.keyShape);
    if (staysPut && columns.every(({ type }) => isScalar(type))) {
      await stage.addQuery(
        relation.split().sql as string,
        [...state.places.values()].map(([first]) => first as DataFile),
      );
    } else await stage.addRows(stagedRows(relation.pages()));
    const { source, by } = ordered(stage.table, schema, order);
    // A row of an append table has no number of its own: it counts on from the first of its file.
    const renumbered = `min(seq) OVER (PARTITION BY place) + row_number() OVER (PARTITION BY place ORDER BY ${by}) - 1`;
    const query =
      schema.key.length > 0
        ? `SELECT * FROM ${source} ORDER BY place, ${by}`
        : `SELECT * FROM (SELECT * REPLACE (${renumbered} AS seq) FROM ${source}) ORDER BY place, seq`;
    const levels = new Map(
      jobs.filter(({ isPartial }) => isPartial).map(({ files, level }) => [files[0]?.placeId, level]),
    );
    return await writeFiles(state.at, stage, {
      query,
      source: 'compaction',
      levelOf: ({ placeId }) => levels.get(placeId) ?? (jobs[0] as Job).level,
    });
  } finally {
    opened.release();
    await stage.drop();
  }
}

async function* stagedRows(pages: AsyncIterable<Row[]>): AsyncGenerator<StagedRow[]> {
  for await (const page of pages) {
    yield page.map((row) => ({
      row: row.slice(0, -3),
      sequence: row.at(-3) as number,
      kind: row.at(-2) as ChangeKind,
    }));
  }
}
