import type { PartitionFilter } from '@millrace/bus';
import {
  type Column,
  identityOf,
  MillraceError,
  matchesPartition,
  type Row,
  TableCodec,
  type Value,
  weightOf,
} from '@millrace/model';
import type { FileListing, Filter, ReadRequest } from '@millrace/paimon';
import { tipOf } from '../checkpoint/checkpoint.js';
import { checkLake } from '../gaps/check.js';
import type { HistoryPage, KeyHit, KeyQuery, PageQuery } from '../history.js';
import { partitionTexts } from '../partitions.js';
import type { Task } from './task.js';

const pageRowsMax = 16_384;
/** A page of more than one row is cut smaller until it weighs no more than this. */
const pageBytesMax = 8 * 1024 * 1024;
const foundBytesMax = 128 * 1024 * 1024;

export async function readPage(task: Task, query: PageQuery): Promise<HistoryPage> {
  const { paimon, table } = task;
  const { bucket, buckets, columns, partitions, except, cursor } = query;
  // The tag has all that is read, so the marks do not matter.
  await checkLake(task.context, table, []);
  const snapshot = await paimon.snapshot({ tag: query.tag });
  const files = (await paimon.files(snapshot)).toSorted((left, right) => (left.path < right.path ? -1 : 1));
  const codec = TableCodec.of(table);
  const isRouted = codec.bucketIndexes.length > 0;
  const isWanted = (file: FileListing, index: number): boolean => {
    if (
      index < cursor[0] ||
      (isRouted ? file.buckets === buckets && file.bucket !== bucket : index % buckets !== bucket)
    )
      return false;
    const among = (patterns: PartitionFilter | undefined): boolean =>
      matchesPartition(patterns, partitionTexts(table, file.partition));
    return among(partitions) && !among(except);
  };
  const index = files.findIndex(isWanted);
  const file = files[index];
  if (!file) return { rows: [], next: null };
  const routing = isRouted && file.buckets !== buckets ? codec.bucketIndexes : [];
  const isOwn = (row: Row): boolean => {
    const key: Value[] = [];
    for (const [at, column] of routing.entries()) key[column] = row[columns.length + at] as Value;
    return codec.bucketOf(key, buckets) === bucket;
  };
  const outputs = [...columns, ...routing.map((at) => codec.column(at))];
  const from = index === cursor[0] ? cursor[1] : 0;
  for (let count = pageRowsMax; ; count = Math.ceil(count / 8)) {
    const slice = { path: file.path, from, to: from + count };
    const rows = await readRows(
      task,
      { snapshot, slice, isUnleased: true },
      outputs,
      count > 1 ? pageBytesMax : Infinity,
    );
    if (!rows) continue;
    const own = routing.length === 0 ? rows : rows.filter(isOwn).map((row) => row.slice(0, columns.length));
    return { rows: own, next: slice.to < file.rows ? [index, slice.to] : [index + 1, 0] };
  }
}

export async function findKeys(task: Task, { columns, keyColumns, keys }: KeyQuery): Promise<KeyHit[]> {
  const { paimon, table } = task;
  const stored = TableCodec.of(table).columns;
  const filters = keyColumns.map((column, at): Filter => {
    const values = new Map(keys.map((key) => [identityOf(key[at] as Value), key[at] as Value]));
    return { kind: 'in', column, values: [...values.values()] };
  });
  const outputs = [...keyColumns.flatMap((id) => stored.filter((column) => column.id === id)), ...columns];
  const keyIndexes = new Map(keys.map((key, index) => [identityOf(key), index]));
  const keyIndexOf = (row: Row): number | undefined => keyIndexes.get(identityOf(row.slice(0, keyColumns.length)));
  await checkLake(task.context, table);
  const { snapshot } = await tipOf(paimon, table);
  const rows = await readRows(
    task,
    { snapshot, filter: { kind: 'and', filters } },
    outputs,
    foundBytesMax,
    (row) => keyIndexOf(row) !== undefined,
  );
  if (rows) return rows.map((row) => [keyIndexOf(row) as number, row.slice(keyColumns.length)]);
  throw new MillraceError('LIMIT_EXCEEDED', `a lookup in the lake of ${table.name} found over ${foundBytesMax} bytes`);
}

/** Undefined if the rows weigh more than `bytesMax`. */
async function readRows(
  { paimon, table }: Task,
  request: Omit<ReadRequest, 'columns'>,
  outputs: readonly Column[],
  bytesMax: number,
  isKept: (row: Row) => boolean = () => true,
): Promise<Row[] | undefined> {
  const read = await paimon.read({
    ...request,
    columns: TableCodec.of(table).columns,
    outputs: outputs.map(({ id }) => id),
  });
  try {
    const rows: Row[] = [];
    let bytes = 0;
    for await (const page of read.pages()) {
      const kept = page.filter(isKept);
      rows.push(...kept);
      bytes += weightOf(kept);
      if (bytes > bytesMax) return undefined;
    }
    return rows;
  } finally {
    await read.close();
  }
}
