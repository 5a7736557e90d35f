import { packVersioned, unpackVersioned } from '@millrace/bus';
import type { Tombstone } from '@millrace/merge';
import { ByteReader, ByteWriter, type PartialRow, type TableCodec, tombstoneTtlMsOf } from '@millrace/model';

const tombstoneFormatVersion = 1;

/** What a bucket keeps of one key's deletes. It is always replaced whole, and has no tombstones once they are forgotten. */
export interface TombstoneRecord {
  /** Rises with each change of the record, and is at least the time of the bucket's last commit before that. */
  readonly changedAt: number;
  /** The primary key, by which another generation of buckets is found. */
  readonly key: PartialRow;
  readonly tombstones: readonly Tombstone[];
}

/** The rows are encoded under `schema`. */
type Packed = [
  changedAt: number,
  schema: number,
  key: Uint8Array,
  tombstones: [scope: Tombstone['scope'], job: string | null, time: number, row: Uint8Array][],
];

const scratch = new ByteWriter();

export function encodeRecord(codec: TableCodec, { changedAt, key, tombstones }: TombstoneRecord): Buffer {
  const encode = (row: PartialRow): Buffer => {
    scratch.length = 0;
    codec.partialRows.write(scratch, row);
    return Buffer.from(scratch.written());
  };
  const packed: Packed = [
    changedAt,
    codec.schema.id,
    encode(key.map((value, index) => (codec.primaryIndexes.includes(index) ? value : undefined))),
    tombstones.map(({ scope, job, time, row }) => [scope, job, time, encode(row)]),
  ];
  return packVersioned(tombstoneFormatVersion, packed);
}

/** The record under the current schema, without the tombstones that have expired. It shares no memory with `bytes`. */
export function decodeRecord(codec: TableCodec, bytes: Uint8Array, now: number): TombstoneRecord {
  const own = Buffer.from(bytes.subarray(0, bytes.length));
  const [changedAt, schema, key, tombstones] = unpackVersioned<Packed>(tombstoneFormatVersion, own, 'a tombstone');
  const ttlMs = tombstoneTtlMsOf(codec.table);
  const read = codec.partialRowReader(schema);
  return {
    changedAt,
    key: read(new ByteReader(key)),
    tombstones: tombstones
      .filter(([, , time]) => ttlMs === 0 || now - time < ttlMs)
      .map(([scope, job, time, row]) => ({ scope, job, time, row: read(new ByteReader(row)) })),
  };
}
