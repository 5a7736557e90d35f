import { Readable } from 'node:stream';
import { buffer } from 'node:stream/consumers';
import avro, { type Schema } from 'avsc';
import zstd from 'zstd-napi';
import { LoadCache } from '../load-cache.js';

/** The Avro records of Paimon's manifests. Its Java reader relies on the order of their fields. */

export interface StatsRecord {
  readonly _MIN_VALUES: Buffer;
  readonly _MAX_VALUES: Buffer;
  readonly _NULL_COUNTS: readonly number[];
}

export interface ListRecord {
  readonly _VERSION: 2;
  readonly _FILE_NAME: string;
  readonly _FILE_SIZE: number;
  readonly _NUM_ADDED_FILES: number;
  readonly _NUM_DELETED_FILES: number;
  readonly _PARTITION_STATS: StatsRecord;
  readonly _SCHEMA_ID: number;
}

export interface FileRecord {
  readonly _FILE_NAME: string;
  readonly _FILE_SIZE: number;
  readonly _ROW_COUNT: number;
  readonly _MIN_KEY: Buffer;
  readonly _MAX_KEY: Buffer;
  readonly _KEY_STATS: StatsRecord;
  readonly _VALUE_STATS: StatsRecord;
  readonly _MIN_SEQUENCE_NUMBER: number;
  readonly _MAX_SEQUENCE_NUMBER: number;
  readonly _SCHEMA_ID: number;
  readonly _LEVEL: number;
  readonly _EXTRA_FILES: readonly string[];
  readonly _CREATION_TIME: number;
  readonly _DELETE_ROW_COUNT: number;
  readonly _FILE_SOURCE: number;
  /** Other engines trust the statistics of only these columns; null means all. We read `_VALUE_STATS` regardless. */
  readonly _VALUE_STATS_COLS?: readonly string[] | null;
  readonly _EXTERNAL_PATH: string | null;
}

export const EntryKind = { add: 0, delete: 1 } as const;

export interface EntryRecord {
  readonly _VERSION: 2;
  readonly _KIND: number;
  readonly _PARTITION: Buffer;
  readonly _BUCKET: number;
  readonly _TOTAL_BUCKETS: number;
  readonly _FILE: FileRecord;
}

/** The name of a data file, and the offset and length of its deletion vector in an index file. */
export interface VectorRange {
  readonly f0: string;
  readonly f1: number;
  readonly f2: number;
  readonly _CARDINALITY: number;
}

export interface IndexRecord {
  readonly _VERSION: 1;
  readonly _KIND: 0;
  readonly _PARTITION: Buffer;
  readonly _BUCKET: number;
  readonly _INDEX_TYPE: 'DELETION_VECTORS';
  readonly _FILE_NAME: string;
  readonly _FILE_SIZE: number;
  readonly _ROW_COUNT: number;
  readonly _DELETIONS_VECTORS_RANGES: readonly VectorRange[];
}

const optional = (type: unknown): unknown[] => ['null', type];
const array = (items: unknown): object => ({ type: 'array', items });

function record(name: string, fields: Record<string, unknown>): Schema {
  const listed = Object.entries(fields).map(([name, type]) => ({
    name,
    type,
    ...(Array.isArray(type) && { default: null }),
  }));
  return { type: 'record', name, fields: listed } as Schema;
}

const stats = (name: string): Schema =>
  record(name, { _MIN_VALUES: 'bytes', _MAX_VALUES: 'bytes', _NULL_COUNTS: optional(array(optional('long'))) });

const schemas = {
  list: record('ManifestFileMeta', {
    _VERSION: 'int',
    _FILE_NAME: 'string',
    _FILE_SIZE: 'long',
    _NUM_ADDED_FILES: 'long',
    _NUM_DELETED_FILES: 'long',
    _PARTITION_STATS: stats('PartitionStats'),
    _SCHEMA_ID: 'long',
    _MIN_BUCKET: optional('int'),
    _MAX_BUCKET: optional('int'),
    _MIN_LEVEL: optional('int'),
    _MAX_LEVEL: optional('int'),
    _MIN_ROW_ID: optional('long'),
    _MAX_ROW_ID: optional('long'),
  }),
  entry: record('ManifestEntry', {
    _VERSION: 'int',
    _KIND: 'int',
    _PARTITION: 'bytes',
    _BUCKET: 'int',
    _TOTAL_BUCKETS: 'int',
    _FILE: record('DataFileMeta', {
      _FILE_NAME: 'string',
      _FILE_SIZE: 'long',
      _ROW_COUNT: 'long',
      _MIN_KEY: 'bytes',
      _MAX_KEY: 'bytes',
      _KEY_STATS: stats('KeyStats'),
      _VALUE_STATS: stats('ValueStats'),
      _MIN_SEQUENCE_NUMBER: 'long',
      _MAX_SEQUENCE_NUMBER: 'long',
      _SCHEMA_ID: 'long',
      _LEVEL: 'int',
      _EXTRA_FILES: array('string'),
      _CREATION_TIME: optional({ type: 'long', logicalType: 'timestamp-millis' }),
      _DELETE_ROW_COUNT: optional('long'),
      _EMBEDDED_FILE_INDEX: optional('bytes'),
      _FILE_SOURCE: optional('int'),
      _VALUE_STATS_COLS: optional(array('string')),
      _EXTERNAL_PATH: optional('string'),
      _FIRST_ROW_ID: optional('long'),
      _WRITE_COLS: optional(array('string')),
    }),
  }),
  index: record('IndexManifestEntry', {
    _VERSION: 'int',
    _KIND: 'int',
    _PARTITION: 'bytes',
    _BUCKET: 'int',
    _INDEX_TYPE: 'string',
    _FILE_NAME: 'string',
    _FILE_SIZE: 'long',
    _ROW_COUNT: 'long',
    _DELETIONS_VECTORS_RANGES: optional(
      array(
        optional(record('DeletionVectorMeta', { f0: 'string', f1: 'int', f2: 'int', _CARDINALITY: optional('long') })),
      ),
    ),
    _EXTERNAL_PATH: optional('string'),
  }),
};

export interface Records {
  readonly list: ListRecord;
  readonly entry: EntryRecord;
  readonly index: IndexRecord;
}

export function encodeAvro<Kind extends keyof Records>(kind: Kind, records: readonly Records[Kind][]): Promise<Buffer> {
  const encoder = new avro.streams.BlockEncoder(schemas[kind], { codec: 'deflate', writeHeader: true });
  return buffer(Readable.from(records).pipe(encoder));
}

/** By the text of a writer's schema. Each release of Paimon may have its own, with more fields than ours. */
const compiled = new LoadCache(32);

const codecs = {
  ...avro.streams.BlockDecoder.defaultCodecs(),
  zstandard: (block: Buffer, done: (error: Error | null, bytes?: Buffer) => void): void => {
    buffer(new zstd.DecompressStream().end(block)).then((bytes) => done(null, bytes), done);
  },
};

export async function decodeAvro<Kind extends keyof Records>(bytes: Buffer): Promise<Records[Kind][]> {
  const { value, offset } = header.decode(bytes);
  // Each block ends with the 16 bytes that end the header. The decoder would take a cut-off file for a shorter one.
  const marker = bytes.subarray(-16);
  if (bytes.indexOf(marker) !== offset - marker.length) throw new Error('it is cut off');
  const text = String(value.meta['avro.schema']);
  const type = await compiled.get(text, async () => ({ value: avro.Type.forSchema(JSON.parse(text)), weight: 1 }));
  return new avro.streams.BlockDecoder({ parseHook: () => type, codecs }).end(bytes).toArray();
}

const header = avro.Type.forSchema(
  record('Header', {
    magic: { type: 'fixed', name: 'Magic', size: 4 },
    meta: { type: 'map', values: 'bytes' },
    marker: { type: 'fixed', name: 'Marker', size: 16 },
  }),
);
