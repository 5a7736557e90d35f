import {
  type BucketProtocol,
  clientWriterPrefix,
  type EncodedRows,
  type MarkUpdate,
  type Pruning,
  type TombstoneCopy,
  type WriteRequest,
} from '@millrace/bus';
import {
  ByteReader,
  boundingFields,
  type Key,
  limits,
  MillraceError,
  type PartialRow,
  type TableCodec,
} from '@millrace/model';

// Requests can come from any client that may use the table, so their shape is checked before they touch state.

const keysMax = 8192;
const nameLengthMax = 400;
const markBytesMax = 1024 * 1024;
/** A consumer's position holds an offset and at most one key. */
const consumerBytesMax = 8 * 1024;

function demand(condition: boolean, fault: string): asserts condition {
  if (!condition) throw new MillraceError('BAD_REQUEST', `a bucket got a request whose ${fault}`);
}

export function isCount(value: unknown): value is number {
  return Number.isSafeInteger(value) && (value as number) >= 0;
}

function isName(value: unknown): boolean {
  return typeof value === 'string' && value.length > 0 && value.length <= nameLengthMax && value.isWellFormed();
}

/** Decodes each row, and gives it to `take` with the place of its first byte. */
export function forEachRow<T>(
  request: EncodedRows,
  readerOf: (schema: number) => (input: ByteReader) => T,
  take: (row: T, start: number) => void,
): void {
  const { schema, count, rows } = request;
  demand(isCount(schema) && rows instanceof Uint8Array && isCount(count) && count <= rows.length, 'rows are malformed');
  const read = readerOf(schema);
  const input = new ByteReader(rows);
  try {
    for (let index = 0; index < count; index++) {
      const start = input.at;
      take(read(input), start);
    }
  } catch (error) {
    throw MillraceError.from(error, 'MALFORMED_BODY');
  }
  demand(input.at === input.end, 'rows outnumber their count');
}

/** A key can take one byte in a request and a whole row in memory, so their count is bounded. */
export function checkKeyCount({ count }: EncodedRows): void {
  demand(isCount(count) && count <= keysMax, `count of keys is not 0 to ${keysMax}`);
}

export function keyReader(codec: TableCodec, schema: number): (input: ByteReader) => PartialRow {
  return boundingFields(codec.schemaById(schema), codec.partialRowReader(schema));
}

export function revisionOf(request: unknown): number {
  const revision = (request as { revision?: unknown } | null)?.revision;
  demand(isCount(revision), 'revision is missing');
  return revision;
}

export function checkWrite({ writer, positions, counts, count, mark }: WriteRequest): void {
  demand(isName(writer?.id) && [writer.after, writer.confirmed, writer.keepMs].every(isCount), 'writer is malformed');
  demand(writer.fingerprint === undefined || isName(writer.fingerprint), 'fingerprint is malformed');
  const { partOf } = writer;
  demand(partOf === undefined || (isName(partOf?.id) && isCount(partOf.position)), 'writer is malformed');
  demand(
    Array.isArray(positions) && Array.isArray(counts) && positions.length === counts.length,
    'units are malformed',
  );
  const isRising = positions.every((position, unit) => isCount(position) && position > (positions[unit - 1] ?? 0));
  demand(isRising, 'positions do not rise');
  demand(counts.every(isCount) && counts.reduce((sum, rows) => sum + rows, 0) === count, 'units do not cover its rows');
  if (mark === undefined) return;
  demand(positions.length === 1, 'mark comes with several units');
  checkMark(mark);
}

/** Throws unless a table's writer may send this write. */
export function checkSubmitted(request: WriteRequest | null): void {
  const id = request?.writer?.id;
  const isPlain = request?.mark === undefined && request?.writer?.partOf === undefined;
  if (typeof id === 'string' && id.startsWith(clientWriterPrefix) && isPlain) return;
  throw new MillraceError(
    'PERMISSION_DENIED',
    "only a node may set a mark, or write under an id that is not a client's",
  );
}

export function checkConsumer(request: BucketProtocol['consumer']['request'] | null): void {
  demand(isName(request?.name), `consumer has no name of 1 to ${nameLengthMax} characters`);
  const value = request?.value ?? new Uint8Array();
  demand(value instanceof Uint8Array && value.length <= consumerBytesMax, 'position is malformed or too large');
}

/** A column that came many times would multiply the reply. */
export function checkPruning({ columns = [], partitions = [] }: Pruning): void {
  const areIds = Array.isArray(columns) && columns.length <= limits.columnsMax && columns.every(isCount);
  demand(areIds && new Set(columns).size === columns.length, 'columns are malformed or repeated');
  const isPattern = (pattern: unknown): boolean =>
    Array.isArray(pattern) && pattern.every((value) => value === null || typeof value === 'string');
  demand(Array.isArray(partitions) && partitions.every(isPattern), 'partitions are malformed');
}

export function writerIdOf(request: { readonly id: string } | null): string {
  demand(request !== null && isName(request?.id), 'writer is malformed');
  return request.id;
}

/** LMDB refuses a longer key, which would pass for damage. */
export function checkAfter({ after }: { readonly after?: unknown }): void {
  if (typeof after === 'string') demand(after.length <= limits.keyBytesMax + 4, 'key to resume after is too long');
}

export function checkTime(ms: unknown): void {
  demand(ms === undefined || Number.isFinite(ms), 'time is no number');
}

export function checkMark(update: MarkUpdate): void {
  demand(isName(update?.name), `mark has no name of 1 to ${nameLengthMax} characters`);
  const { value, hold, owner, expect } = update;
  demand(owner === undefined || isName(owner), 'mark has a malformed owner');
  demand(
    value === null || (value instanceof Uint8Array && value.length <= markBytesMax),
    'mark is malformed or too large',
  );
  demand(
    [hold, expect].every((number) => number === undefined || isCount(number)),
    'mark is malformed',
  );
}

export function checkOffset(offset: unknown): void {
  demand(isCount(offset), 'offset is no whole number');
}

export function checkTombstonePage(after: Key | undefined): void {
  demand(after === undefined || isKey(after), 'key is malformed');
}

export function checkTombstoneCopies(copies: readonly TombstoneCopy[]): void {
  const areCopies =
    Array.isArray(copies) && copies.every((copy) => isKey(copy?.key) && copy.record instanceof Uint8Array);
  demand(areCopies, 'tombstones are malformed');
}

/** It starts with a partition id of four bytes. */
function isKey(key: unknown): boolean {
  return typeof key === 'string' && key.length <= 4 + limits.keyBytesMax;
}
