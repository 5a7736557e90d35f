import { type DataType, type Field, nanosPerMs, type Row, type TableDescriptor } from '@millrace/model';
import type { PaimonTable, PartitionListing, Snapshot } from '@millrace/paimon';
import { partitionName, type Travel } from '@millrace/schema';
import { tipOf } from '../checkpoint/checkpoint.js';
import { paimonOf } from '../directory/paths.js';
import { checkLake, type LakeAccess } from '../gaps/check.js';
import { partitionTexts } from '../partitions.js';
import { snapshotAt } from './travel.js';

interface Subject {
  readonly paimon: PaimonTable;
  readonly table: TableDescriptor;
  readonly snapshot: Snapshot | undefined;
}

interface SystemTable {
  readonly fields: readonly Field[];
  rows(subject: Subject): Promise<Row[]>;
}

type Cell<T> = (item: T, table: TableDescriptor) => string | number | undefined;
type Columns<T> = Record<string, readonly [kind: keyof typeof types, cell: Cell<T>]>;

const types = {
  text: { kind: 'STRING' },
  int: { kind: 'INT' },
  long: { kind: 'BIGINT' },
  ratio: { kind: 'DOUBLE' },
  time: { kind: 'TIMESTAMP', precision: 3 },
} satisfies Record<string, DataType>;

function define<T>(list: (subject: Subject) => Promise<readonly T[]>, columns: Columns<T>): SystemTable {
  const rowOf = (item: T, table: TableDescriptor): Row =>
    Object.values(columns).map(([kind, cell]) => {
      const value = cell(item, table);
      if (value === undefined || (kind !== 'long' && kind !== 'time')) return value ?? null;
      return BigInt(Math.floor(value as number)) * (kind === 'time' ? nanosPerMs : 1n);
    });
  return {
    fields: Object.entries(columns).map(([name, [kind]]) => ({ name, type: types[kind] })),
    rows: async (subject) => (await list(subject)).map((item) => rowOf(item, subject.table)),
  };
}

const partition: Columns<{ readonly partition: Row }> = {
  partition: ['text', (item, table) => partitionName(table, partitionTexts(table, item.partition))],
};

const sizes: Columns<PartitionListing> = {
  record_count: ['long', ({ rows }) => rows],
  file_size_in_bytes: ['long', ({ bytes }) => bytes],
  file_count: ['long', ({ files }) => files],
  last_update_time: ['time', ({ updatedMs }) => updatedMs],
  deleted_record_count: ['long', ({ maskedRows }) => maskedRows],
};

/** Each bucket with its rows as a multiple of the mean in its partition, where a bucket without files counts as empty. */
async function bucketsWithSkew({
  paimon,
  snapshot,
  table,
}: Subject): Promise<(PartitionListing & { bucket: number; skew: number })[]> {
  const buckets = await paimon.buckets(snapshot);
  const nameOf = (item: PartitionListing): string => JSON.stringify(partitionTexts(table, item.partition));
  const totals = new Map<string, { rows: number; buckets: number }>();
  const least = table.settings.bucketKey.length > 0 ? table.settings.buckets : 1;
  for (const item of buckets) {
    const { rows, buckets: count } = totals.get(nameOf(item)) ?? { rows: 0, buckets: least };
    totals.set(nameOf(item), { rows: rows + item.rows - item.maskedRows, buckets: Math.max(count, item.bucket + 1) });
  }
  return buckets.map((item) => {
    const total = totals.get(nameOf(item));
    return { ...item, skew: total?.rows ? ((item.rows - item.maskedRows) * total.buckets) / total.rows : 0 };
  });
}

const systemTables = new Map<string, SystemTable>(
  Object.entries({
    snapshots: define(({ paimon }) => paimon.snapshots(), {
      snapshot_id: ['long', ({ id }) => id],
      schema_id: ['long', ({ schemaId }) => schemaId],
      commit_user: ['text', ({ commitUser }) => commitUser],
      commit_identifier: ['long', ({ commitIdentifier }) => Math.min(commitIdentifier, Number.MAX_SAFE_INTEGER)],
      commit_kind: ['text', ({ commitKind }) => commitKind],
      commit_time: ['time', ({ timeMillis }) => timeMillis],
      total_record_count: ['long', ({ totalRecordCount }) => totalRecordCount],
      delta_record_count: ['long', ({ deltaRecordCount }) => deltaRecordCount],
    }),
    schemas: define(({ paimon }) => paimon.schemas(), {
      schema_id: ['long', ({ id }) => id],
      fields: ['text', ({ json }) => JSON.stringify(json.fields)],
      partition_keys: ['text', ({ json }) => JSON.stringify(json.partitionKeys)],
      primary_keys: ['text', ({ json }) => JSON.stringify(json.primaryKeys)],
      options: ['text', ({ json }) => JSON.stringify(json.options)],
      update_time: ['time', ({ json }) => json.timeMillis],
    }),
    tags: define(({ paimon }) => paimon.tags(), {
      tag_name: ['text', ({ name }) => name],
      snapshot_id: ['long', ({ snapshot }) => snapshot.id],
      schema_id: ['long', ({ snapshot }) => snapshot.schemaId],
      commit_time: ['time', ({ snapshot }) => snapshot.timeMillis],
      record_count: ['long', ({ snapshot }) => snapshot.totalRecordCount],
      create_time: ['time', ({ createdMs }) => createdMs],
      expire_time: ['time', ({ expiresMs }) => expiresMs],
    }),
    branches: define(({ paimon }) => paimon.branches(), {
      branch_name: ['text', ({ name }) => name],
      create_time: ['time', ({ createdMs }) => createdMs],
    }),
    partitions: define(({ paimon, snapshot }) => paimon.partitions(snapshot), { ...partition, ...sizes }),
    buckets: define(bucketsWithSkew, {
      ...partition,
      bucket: ['int', ({ bucket }) => bucket],
      ...sizes,
      skew: ['ratio', ({ skew }) => skew],
    }),
    files: define(({ paimon, snapshot }) => paimon.files(snapshot), {
      ...partition,
      bucket: ['int', ({ bucket }) => bucket],
      file_path: ['text', ({ path }) => path],
      file_format: ['text', () => 'parquet'],
      schema_id: ['long', ({ schemaId }) => schemaId],
      level: ['int', ({ level }) => level],
      record_count: ['long', ({ rows }) => rows],
      file_size_in_bytes: ['long', ({ bytes }) => bytes],
      creation_time: ['time', ({ createdMs }) => createdMs],
      deleted_record_count: ['long', ({ maskedRows }) => maskedRows],
    }),
  }),
);

/** The columns of `t$name`; undefined unless that is a system table of the lake. */
export function systemFields(name: string | undefined): readonly Field[] | undefined {
  return name === undefined ? undefined : systemTables.get(name)?.fields;
}

export async function systemRows(
  access: LakeAccess,
  table: TableDescriptor,
  name: string,
  travel: Travel | undefined,
): Promise<Row[]> {
  if (table.archived) await checkLake(access, table);
  const paimon = paimonOf(access.warehouse, table);
  const snapshot = travel ? await snapshotAt(paimon, table, travel) : (await tipOf(paimon, table)).snapshot;
  return (table.archived && (await systemTables.get(name)?.rows({ paimon, table, snapshot }))) ?? [];
}
