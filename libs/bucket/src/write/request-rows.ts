import type { EncodedRows } from '@millrace/bus';
import {
  ByteReader,
  type EncodedRow,
  Expansion,
  MillraceError,
  type PartialRow,
  type ScannedWrite,
  type Schema,
  type WriteOp,
} from '@millrace/model';
import { forEachRow } from '../requests.js';

/** The rows of a request that expand beyond this stay encoded. */
const heldBytesMax = 16 * 1024 * 1024;

/** The time that a write takes still follows what it expands to, and a unit is merged without a pause. */
const unitBytesMax = 1024 * 1024 * 1024;
/** Older SDKs fill a request with small writes by their encoded size alone. */
const requestBytesMax = 4 * unitBytesMax;

export interface RequestRows {
  readonly writes: readonly ScannedWrite[];
  /** About what those of the largest unit would take if they were decoded at once. */
  readonly unitBytes: number;
}

/** Decodes a request's writes, in memory that follows its bytes however wide the table is. `check` sees each once. */
export function decodeWrites(
  request: EncodedRows & { readonly counts?: readonly number[] },
  schema: Schema,
  readerOf: (schema: number) => (input: ByteReader) => ScannedWrite,
  check?: (row: PartialRow) => void,
): RequestRows {
  const expansion = new Expansion(schema);
  const writes: ScannedWrite[] = [];
  const largest = request.counts?.reduce((most, rows) => Math.max(most, rows), 0) ?? request.count;
  const unitShare = largest / (request.count || 1);
  const checkSize = (bytes: number): void => {
    if (bytes <= requestBytesMax && bytes * unitShare <= unitBytesMax) return;
    const size = `more than ${unitBytesMax} bytes in one bucket, at 8 for each column of the table`;
    throw new MillraceError('BATCH_TOO_LARGE', `the rows expand to ${size}; send fewer rows at a time`);
  };
  let source: Source | undefined;
  forEachRow(request, readerOf, (write, start) => {
    check?.(write.row);
    if (expansion.bytes(writes.length) > heldBytesMax) {
      source ??= new Source(request.rows, readerOf(request.schema));
      checkSize(expansion.bytes(request.count));
    }
    writes.push(source ? new LazyWrite(source, start, write.op) : write);
  });
  return { writes, unitBytes: expansion.bytes(writes.length) * unitShare };
}

/** Decodes the write at a place in a request, and keeps the last one. */
class Source {
  readonly #input: ByteReader;
  #last: { readonly start: number; readonly write: ScannedWrite } | undefined;

  constructor(
    rows: Uint8Array,
    private readonly read: (input: ByteReader) => ScannedWrite,
  ) {
    this.#input = new ByteReader(rows);
  }

  at(start: number): ScannedWrite {
    if (this.#last?.start !== start) {
      this.#input.at = start;
      this.#last = { start, write: this.read(this.#input) };
    }
    return this.#last.write;
  }
}

class LazyWrite implements ScannedWrite {
  constructor(
    private readonly source: Source,
    private readonly start: number,
    readonly op: WriteOp,
  ) {}

  get row(): PartialRow {
    return this.source.at(this.start).row;
  }

  get encoded(): EncodedRow | undefined {
    return this.source.at(this.start).encoded;
  }

  get isFull(): boolean | undefined {
    return this.source.at(this.start).isFull;
  }
}
