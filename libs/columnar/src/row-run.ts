import { ByteReader, type ByteWriter, type DataType, rowSkipper, Scratch } from '@millrace/model';

const scratch = new Scratch();

/** Rows in the encoding of `rowCodec`, one after another. */
export class RowRun {
  readonly starts: number[] = [];

  constructor(readonly out: ByteWriter) {}

  /** A run that is valid until the next is made in this way. */
  static scratch(): RowRun {
    return new RowRun(scratch.take());
  }

  /** Finds where each row of `bytes` starts. The result is a scratch run. */
  static of(types: readonly DataType[], bytes: Uint8Array): RowRun {
    const [run, input, skip] = [RowRun.scratch(), new ByteReader(bytes), rowSkipper(types)];
    run.out.raw(bytes);
    for (; input.at < input.end; skip(input)) run.starts.push(input.at);
    return run;
  }

  /** Where to append the next row. */
  next(): ByteWriter {
    this.starts.push(this.out.length);
    return this.out;
  }
}
