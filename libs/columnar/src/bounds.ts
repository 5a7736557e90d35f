import { MillraceError } from '@millrace/model';

/** The uncompressed buffers of one batch. Arrow's 32-bit offsets need this to stay under 2 GiB. */
export const batchBytesMax = 2 ** 30;

/** The rows of a batch, and the elements of one nested column. Longer arrays lose V8's flat representation. */
export const columnValuesMax = 2 ** 25;

export function damaged(what: string): MillraceError {
  return new MillraceError('DATA_DAMAGED', `stored data is damaged: ${what}`);
}

export function checkValueCount(count: number): void {
  if (count > columnValuesMax) {
    throw new MillraceError('BATCH_TOO_LARGE', `a column of a batch holds over ${columnValuesMax} values`);
  }
}

export function checkByteCount(count: number): void {
  if (count > batchBytesMax) throw new MillraceError('BATCH_TOO_LARGE', `a batch holds over ${batchBytesMax} bytes`);
}
