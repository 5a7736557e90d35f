import { ByteReader, type ByteWriter, type EncodedRow, type Row, type TableCodec } from '@millrace/model';

/**
 * A view of the row that a read has just found, in whichever form it is kept. One is used again for every row.
 * A stored row is its schema id and the time of its last change, as varints, then its encoding.
 */
export class StoredRow {
  readonly input = new ByteReader(Buffer.alloc(0));
  time = 0;
  #schema = 0;
  #decoded: Row | undefined;

  constructor(private readonly codec: TableCodec) {}

  /** Shows the stored row that `input` stands at. */
  showInput(): this {
    this.#schema = this.input.varint();
    this.time = this.input.varint();
    this.#decoded = undefined;
    return this;
  }

  showBytes(bytes: Buffer): this {
    this.input.reset(bytes, 0, bytes.length);
    return this.showInput();
  }

  /** `row` is of the current schema. */
  showEncoded(row: EncodedRow, time: number): this {
    this.input.reset(row.buffer, row.start, row.end);
    this.#schema = this.codec.schema.id;
    this.time = time;
    this.#decoded = undefined;
    return this;
  }

  showDecoded(row: Row, time: number): this {
    this.time = time;
    this.#decoded = row;
    return this;
  }

  /** The row under the current schema. */
  row(): Row {
    this.#decoded ??= this.codec.rowReader(this.#schema)(this.input);
    return this.#decoded;
  }

  storeTo(out: ByteWriter): void {
    out.varint(this.codec.schema.id);
    out.varint(this.time);
    this.copyTo(out);
  }

  /** Appends the row's encoding under the current schema, if possible without decoding it. */
  copyTo(out: ByteWriter): void {
    const { input, codec } = this;
    if (this.#decoded || this.#schema !== codec.schema.id) codec.rows.write(out, this.row());
    else out.copy(input.buffer, input.at, input.end);
  }
}
