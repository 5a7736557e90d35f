import { type Mark, packVersioned, type Segment, unpackVersioned } from '@millrace/bus';
import { memoize, replacedMark } from '@millrace/model';

const replacedFormatVersion = 1;

type Range = readonly [from: number, until: number];

interface Stored {
  /** Of all partitions; rising, and apart from each other. */
  readonly ranges: readonly Range[];
  /** The offset below which a partition's rows have been replaced. */
  readonly floors: readonly (readonly [partition: number, until: number])[];
  /** The one writer that may append the new rows. What an earlier attempt sends late would double them. */
  readonly writer: string;
}

/** The parts of a log table's log whose rows an overwrite, a rollback or a fast-forward has replaced. No read gets them. */
export class ReplacedRows {
  static readonly #none = new ReplacedRows({ ranges: [], floors: [], writer: '' });
  static readonly #decoded = memoize(
    (mark: Mark): ReplacedRows =>
      new ReplacedRows(unpackVersioned(replacedFormatVersion, mark.value, "a log's replaced rows")),
  );
  readonly #floors: ReadonlyMap<number, number>;

  static of(marks: ReadonlyMap<string, Mark>): ReplacedRows {
    const mark = marks.get(replacedMark);
    return mark ? ReplacedRows.#decoded(mark) : ReplacedRows.#none;
  }

  private constructor(private readonly stored: Stored) {
    this.#floors = new Map(stored.floors);
  }

  get writer(): string {
    return this.stored.writer;
  }

  /** The first offset from `offset` on that is not replaced in every partition. */
  nextKept(offset: number): number {
    return this.stored.ranges.find(([from, until]) => from <= offset && offset < until)?.[1] ?? offset;
  }

  /** Replacements begin and end between commits, so a segment is replaced whole or not at all. */
  has({ offset, partition }: Segment): boolean {
    return offset < (this.#floors.get(partition) ?? 0) || this.nextKept(offset) > offset;
  }

  /** The mark's value once the log is also replaced from an offset on, or in some partitions. It forgets what has been trimmed. */
  extended(part: number | readonly number[], log: { start: number; head: number }, writer: string): Uint8Array {
    const floors = new Map(this.#floors);
    let { ranges } = this.stored;
    if (typeof part === 'number') {
      const from = Math.min(part, ranges.find(([, until]) => until >= part)?.[0] ?? part);
      ranges = [...ranges.filter(([, until]) => until < part), [from, log.head]];
      if (from <= log.start) floors.clear();
    } else for (const partition of part) floors.set(partition, log.head);
    const stored: Stored = {
      ranges: ranges.filter(([from, until]) => until > Math.max(from, log.start)),
      floors: [...floors].filter(([, until]) => until > log.start),
      writer,
    };
    return packVersioned(replacedFormatVersion, stored);
  }
}
