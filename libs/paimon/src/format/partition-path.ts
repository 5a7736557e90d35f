import { createHash } from 'node:crypto';
import {
  bucketHasher,
  type Column,
  type DataType,
  formatScalar,
  isBinary,
  type Row,
  type Value,
} from '@millrace/model';
import { segmentBytesMax } from '@millrace/storage';
import { encodeRow } from './binary-row.js';

export interface BucketDirectory {
  /** Below the table's root. */
  readonly path: string;
  /** Paimon's readers would look elsewhere, so manifests must give them each file's whole path. */
  readonly isExternal: boolean;
}

/** An S3 key has 1,024 bytes, and the root and the file's name need some. */
const pathBytesMax = 500;

/** Paimon's choice of a bucket for rows that have the bucket key at `indexes`. */
export function bucketOf(
  bucketKey: readonly Column[],
  indexes: readonly number[],
  buckets: number,
): (row: Row) => number {
  if (buckets <= 1) return () => 0;
  const hash = bucketHasher(
    bucketKey.map(({ type }) => type),
    indexes,
  );
  return (row) => Math.abs(hash(row) % buckets);
}

export function bucketDirectory(columns: readonly Column[], partition: Row, bucket: number): BucketDirectory {
  const segments = columns.map(({ name, type }, index) => {
    const text = agreedText(type, partition[index] ?? null);
    return text === undefined ? undefined : `${escapeSegment(name)}=${escapeSegment(text)}`;
  });
  const path = [...segments, `bucket-${bucket}`].join('/');
  const fits = (segment: string | undefined): boolean =>
    segment !== undefined && Buffer.byteLength(segment) <= segmentBytesMax;
  if (segments.every(fits) && Buffer.byteLength(path) <= pathBytesMax) return { path, isExternal: false };
  const digest = createHash('sha256').update(encodeRow(columns, partition)).digest('hex').slice(0, 32);
  return { path: `partition-${digest}/bucket-${bucket}`, isExternal: true };
}

/** Undefined where the text depends on the reader's language, version or time zone. */
function agreedText(type: DataType, value: Value): string | undefined {
  if (value === null || (typeof value === 'string' && /^[ \t-\r]*$/.test(value))) return '__DEFAULT_PARTITION__';
  if (typeof value === 'string') return /^[\s\p{Cc}]*$/u.test(value) ? undefined : value;
  if (isBinary(type) || ['FLOAT', 'DOUBLE', 'TIME', 'TIMESTAMP_LTZ'].includes(type.kind)) return undefined;
  return type.kind === 'TIMESTAMP' && type.precision > 6 ? undefined : formatScalar(type, value);
}

function escapeSegment(text: string): string {
  const escaped = (character: string): string =>
    `%${character.charCodeAt(0).toString(16).toUpperCase().padStart(2, '0')}`;
  return text.replace(/["#%'*/:=?\\{}[\]^]|[^ -~\u0080-\uffff]/g, escaped);
}
