import type { WriteNote } from '@millrace/bus';
import { MillraceError } from '@millrace/model';

export interface Rejection {
  /** The index of the row within its write. */
  readonly row: number;
  readonly error: MillraceError;
}

export interface WriteResult {
  /** How many deletes changed nothing. */
  readonly missed: number;
  /** With `reject: 'row'`, the rows that were left out, in order. */
  readonly rejected: readonly Rejection[];
}

/** Gathers what the buckets of one write answer, and settles its promise. */
export class WriteOutcome {
  readonly #rejected: Rejection[] = [];
  readonly #notApplied: number[] = [];
  #missed = 0;
  #refusal: MillraceError | undefined;
  #failure: MillraceError | undefined;

  constructor(
    private readonly rejectsRows: boolean,
    private readonly resolve: (result: WriteResult) => void,
    private readonly reject: (error: MillraceError) => void,
  ) {}

  /** Takes a bucket's note on its share of the write. `rows` are the indexes of that share. */
  note({ missed = 0, row, error }: WriteNote, rows: readonly number[]): void {
    this.#missed += missed;
    if (!error) return;
    const cause = MillraceError.fromBody(error);
    const index = row === undefined ? undefined : rows[row];
    if (this.rejectsRows && cause.code !== 'VERSION_CONFLICT' && rows.length > 0) {
      for (const each of index === undefined ? rows : [index]) this.rejectRow({ row: each, error: cause });
      return;
    }
    this.#refusal ??= index === undefined ? cause : cause.within(`row ${index}`, { row: index });
    for (const each of rows) this.#notApplied.push(each);
  }

  rejectRow(rejection: Rejection): void {
    this.#rejected.push(rejection);
  }

  /** With a retryable error, some of the write may or may not have been applied. */
  fail(error: MillraceError): void {
    this.#failure ??= error;
  }

  finish(): void {
    if (this.#failure) {
      const { retryable } = this.#failure;
      this.reject(retryable ? this.#failure.within('the write may or may not have been applied') : this.#failure);
    } else if (this.#refusal) {
      const { code, message, details } = this.#refusal;
      const notApplied = this.#notApplied.sort((left, right) => left - right);
      this.reject(new MillraceError(code, message, { ...details, notApplied }));
    } else {
      this.resolve({ missed: this.#missed, rejected: this.#rejected.sort((left, right) => left.row - right.row) });
    }
  }
}
