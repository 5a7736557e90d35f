import { ByteReader, type ByteWriter, type Row, type TableCodec } from '@millrace/model';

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

  showStored(value: ByteReader): this {
    this.input.reset(value, value.at, value.end);
    return this.showInput();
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

  /** Appends what stands before the encoding of a row of the current schema. */
  writeLead(out: ByteWriter, time: number): void {
    out.varint(this.codec.schema.id);
    out.varint(time);
  }

  storeTo(out: ByteWriter): void {
    this.writeLead(out, this.time);
    this.copyTo(out);
  }

  /** Appends the row's encoding under the current schema, if possible without decoding it. */
  copyTo(out: ByteWriter): void {
    const { input, codec } = this;
    if (this.#decoded || this.#schema !== codec.schema.id) codec.rows.write(out, this.row());
    else out.copyFrom(input, input.at, input.end);
  }
}
