import {
  type Column,
  type ColumnId,
  currentSchema,
  type DataType,
  isKeyTable,
  MillraceError,
  present,
  quoted,
  type TableDefinition,
} from '@millrace/model';
import { paimonWidens } from './casts.js';
import { type FieldJson, nestedIds, typeFromJson, typeToJson } from './type-json.js';

/** What a schema file says, apart from its id and time. */
export interface SchemaContent {
  readonly fields: readonly FieldJson[];
  readonly highestFieldId: number;
  readonly partitionKeys: readonly string[];
  readonly primaryKeys: readonly string[];
  readonly options: Readonly<Record<string, string>>;
  readonly comment?: string;
}

export interface SchemaJson extends SchemaContent {
  readonly version: number;
  readonly id: number;
  readonly timeMillis: number;
}

/** A Paimon schema. Its id is Paimon's own, since a change of options also makes a new one; column ids are ours. */
export interface LakeSchema {
  readonly id: number;
  readonly columns: readonly Column[];
  readonly partitionKey: readonly Column[];
  /** The primary key without the partition columns; empty for an append table. */
  readonly key: readonly Column[];
  readonly bucketKey: readonly Column[];
  /** -1 for an append table with no bucket key, whose files all lie in bucket 0. */
  readonly buckets: number;
  readonly hasVectors: boolean;
  /** Paimon reads all files of a snapshot by one set of key names and types, so this must be equal among them. */
  readonly keyShape: string;
  readonly json: SchemaJson;
}

/** The oldest run of a bucket lies here, and newer ones below. */
export const topLevel = 8;
export const inferShreddingOption = 'variant.inferShreddingSchema';
export const shreddingOption = 'variant.shreddingSchema';
const sourceOption = 'millrace.schema-id';
const fallbackOption = 'scan.fallback-branch';
const vectorsOption = 'deletion-vectors.enabled';

/** Fields of ROW types share one space of ids with columns. A table's definition has no room for this many columns. */
const firstNestedId = 100_000;
/** The time that DuckDB takes to plan a read about doubles with each further level. */
const collectionDepthMax = 12;
const reservedName = /^(_KEY_.*|_SEQUENCE_NUMBER|_VALUE_KIND|_EXACT_\d+)$/s;

/** Nested fields keep the ids that they have in `previous`. */
export function schemaContent(table: TableDefinition, previous: SchemaJson | undefined): SchemaContent {
  const { columns } = currentSchema(table);
  const namesOf = (ids: readonly ColumnId[]): string[] =>
    ids.map(
      (id) =>
        present(
          columns.find((column) => column.id === id),
          'a key column',
        ).name,
    );
  const previousTypes = new Map(previous?.fields.map(({ id, type }) => [id, type]));
  let highestFieldId = Math.max(previous?.highestFieldId ?? 0, ...columns.map(({ id }) => id));
  const freshId = (): number => {
    highestFieldId = Math.max(highestFieldId + 1, firstNestedId);
    return highestFieldId;
  };
  const fields = columns.map(({ id, name, type, comment }) => {
    if (reservedName.test(name)) {
      throw new MillraceError('INVALID_TABLE', `lake files reserve the column name ${quoted(name)}`, { column: name });
    }
    if (collectionDepth(type) > collectionDepthMax) {
      const fault = `${quoted(name)} nests more than ${collectionDepthMax} arrays and maps, which lake files cannot`;
      throw new MillraceError('INVALID_TABLE', fault, { column: name });
    }
    const kept = nestedIds(previousTypes.get(id) ?? '');
    return { id, name, type: typeToJson(type, () => kept.shift() ?? freshId()), description: comment };
  });
  const [partitionKeys, primaryKeys] = [namesOf(table.partitionKey), namesOf(table.primaryKey)];
  const options = {
    ...bucketOptions(
      table,
      namesOf(table.settings.bucketKey),
      primaryKeys.filter((name) => !partitionKeys.includes(name)),
    ),
    ...fileOptions(table),
    [sourceOption]: String(currentSchema(table).id),
  };
  return { fields, highestFieldId, partitionKeys, primaryKeys, options, comment: table.comment };
}

function collectionDepth(type: DataType): number {
  if (type.kind === 'ROW') return Math.max(0, ...type.fields.map((field) => collectionDepth(field.type)));
  if (type.kind === 'ARRAY') return 1 + collectionDepth(type.element);
  return type.kind === 'MAP' ? 1 + collectionDepth(type.value) : 0;
}

function bucketOptions(table: TableDefinition, bucketKey: string[], key: string[]): Record<string, string> {
  const bucket = String(table.settings.buckets);
  if (bucketKey.length === 0) return { bucket: '-1' };
  if (JSON.stringify(bucketKey) === JSON.stringify(key)) return { bucket };
  const unspellable = bucketKey.find((name) => name.includes(','));
  if (unspellable === undefined) return { bucket, 'bucket-key': bucketKey.join(',') };
  throw new MillraceError('INVALID_TABLE', `Paimon cannot name ${quoted(unspellable)} in a bucket key: it has a comma`);
}

/** Rows arrive merged, so no option of the merge engine is passed on: readers would apply it again. */
function fileOptions(table: TableDefinition): Record<string, string> {
  const given = new Map(table.options);
  const isOn = (name: string): string => String(given.get(name)?.trim().toLowerCase() !== 'false');
  const shredding = given.get(shreddingOption) ?? given.get(`parquet.${shreddingOption}`);
  const fallback = given.get(fallbackOption);
  return {
    'file.format': 'parquet',
    'file.compression': 'zstd',
    'partition.legacy-name': 'false',
    // Each commit of another engine, even of statistics, would otherwise expire snapshots, and with no regard for leases.
    'snapshot.num-retained.min': String(2 ** 31 - 1),
    ...(fallback !== undefined && { [fallbackOption]: fallback }),
    [inferShreddingOption]: isOn(inferShreddingOption),
    ...(shredding !== undefined && { [shreddingOption]: shredding }),
    ...(isKeyTable(table) && { [vectorsOption]: isOn(vectorsOption), 'num-levels': String(topLevel + 1) }),
  };
}

export function parseSchema(json: SchemaJson): LakeSchema {
  const columns = json.fields.map(({ id, name, type }) => ({ id, name, type: typeFromJson(type) }));
  const named = (names: readonly string[]): Column[] =>
    names.map((name) =>
      present(
        columns.find((column) => column.name === name),
        'a key column',
      ),
    );
  const key = named(json.primaryKeys.filter((name) => !json.partitionKeys.includes(name)));
  const bucketNames = json.options['bucket-key']?.split(',');
  const [partitionKey, bucketKey] = [named(json.partitionKeys), bucketNames ? named(bucketNames) : key];
  return {
    id: json.id,
    columns,
    partitionKey,
    key,
    bucketKey,
    keyShape: JSON.stringify([key, partitionKey, bucketKey]),
    buckets: Number(json.options.bucket),
    hasVectors: hasVectors(json),
    json,
  };
}

export function hasContent(schema: SchemaJson, content: SchemaContent): boolean {
  return JSON.stringify({ ...schema, ...content }) === JSON.stringify(schema);
}

/** The id of the definition's schema from which this one was made. */
export function sourceSchemaId({ options }: SchemaContent): number {
  return Number(options[sourceOption]);
}

/** Where each of `columns` stands in the rows of a schema. */
export function columnIndexes(schema: LakeSchema, columns: readonly Column[]): number[] {
  return columns.map(({ id }) => schema.columns.findIndex((column) => column.id === id));
}

/** Whether other engines can read a file of the schema `own` as part of a snapshot that has `schema`. */
export function isReadableAs(own: LakeSchema, schema: LakeSchema): boolean {
  if (own.id === schema.id) return true;
  const types = new Map(schema.columns.map(({ id, type }) => [id, type]));
  return (
    own.keyShape === schema.keyShape && own.columns.every(({ id, type }) => paimonWidens(type, types.get(id) ?? type))
  );
}

export function withVectors(content: SchemaContent, isOn: boolean): SchemaContent {
  return { ...content, options: { ...content.options, [vectorsOption]: String(isOn) } };
}

export function hasVectors({ options }: SchemaContent): boolean {
  return options[vectorsOption] === 'true';
}

/** Equal for schemas that place and merge rows alike. */
export function rulesOf({ keyShape, hasVectors, buckets }: LakeSchema): string {
  return `${hasVectors} ${buckets} ${keyShape}`;
}
