import { type ChangeBlock, logOffsets, readLog, scanPage, type TableRef, TableWriter } from '@millrace/access';
import { packVersioned, unpackVersioned } from '@millrace/bus';
import {
  ChangeKind,
  type Column,
  isKeyTable,
  type Key,
  MillraceError,
  type TableCodec,
  type Write,
  WriteOp,
} from '@millrace/model';

const progressFormatVersion = 1;

interface Progress {
  /** The key that the scan has reached, '' before its first row, or null once it is complete. */
  readonly scanned: Key | null;
  /** The next change to copy. The log is held from here. */
  readonly offset: number;
}

/** Pages of the scan are written at the mark's version, which stays below this, and changes at this plus their offset. */
const logPositionsFrom = 2 ** 40;
const saveEveryMs = 1000;

/**
 * Copies one bucket into another generation of its table: a scan, then every change since the scan began, which puts
 * right whatever the scan saw too early. Progress is a mark on the source. Positions only rise, from one copier to the
 * next too, so the target skips what a deposed copier sends late and what a restarted one sends again.
 */
export class BucketCopier {
  readonly #writer: TableWriter;
  readonly #mark: string;
  #progress: Progress = { scanned: null, offset: 0 };
  #version = 0;
  #savedAt = 0;

  /** Resumes, or starts with the whole bucket (`rows`) or with its next change (`changes`). */
  static async open(
    source: TableRef,
    bucket: number,
    target: TableRef,
    from: 'rows' | 'changes',
  ): Promise<BucketCopier> {
    const copier = new BucketCopier(source, bucket, target);
    const mark = await source.ask(bucket, 'getMark', { name: copier.#mark });
    const { start, head } = await logOffsets(source, bucket);
    const scans = from === 'rows' && isKeyTable(source.table);
    const fresh = { scanned: scans ? '' : null, offset: scans || from === 'changes' ? head : start };
    copier.#version = mark?.version ?? 0;
    await copier.#save(mark ? unpackVersioned(progressFormatVersion, mark.value, "a copy's progress") : fresh);
    return copier;
  }

  /** Lets go of the source's log. */
  static async forget(source: TableRef, bucket: number, targetId: string): Promise<void> {
    await source.ask(bucket, 'setMark', { name: markName(targetId), value: null });
  }

  private constructor(
    private readonly source: TableRef,
    private readonly bucket: number,
    target: TableRef,
  ) {
    this.#mark = markName(target.table.id);
    this.#writer = new TableWriter(target, { id: `copy:${source.table.id}:${bucket}` }, 'copy');
  }

  /** Every change below this has been copied. */
  get offset(): number {
    return this.#progress.scanned === null ? this.#progress.offset : -1;
  }

  /** Copies all that the bucket held at the call, and returns how many changes that took. */
  async catchUp(): Promise<number> {
    await this.#scan();
    const { offset } = this.#progress;
    const { head } = await logOffsets(this.source, this.bucket);
    while (this.#progress.offset < head) await this.step(0);
    return head - offset;
  }

  /** Copies the next changes, waiting up to `waitMs` for one. */
  async step(waitMs: number): Promise<void> {
    const { columns, blocks, next } = await readLog(this.source, this.bucket, this.#progress.offset, { waitMs });
    const codec = this.#codecFor(columns);
    const write = (block: ChangeBlock): Promise<unknown> =>
      this.#writer.write(codec, writesOf(block), { position: logPositionsFrom + block.offset + block.rows.length });
    await Promise.all(blocks.map(write));
    const hasMoved = next !== this.#progress.offset;
    this.#progress = { scanned: null, offset: next };
    if (hasMoved && performance.now() - this.#savedAt > saveEveryMs) await this.#save(this.#progress);
  }

  async #scan(): Promise<void> {
    for (let { scanned } = this.#progress; scanned !== null; { scanned } = this.#progress) {
      const { columns, rows, last } = await scanPage(this.source, this.bucket, scanned || undefined);
      const codec = this.#codecFor(columns);
      await this.#writer.write(
        codec,
        rows.map((row) => ({ op: WriteOp.upsert, row })),
        { position: this.#version },
      );
      await this.#save({ scanned: last, offset: this.#progress.offset });
    }
  }

  /** Both generations have the same schemas, so the source's codec serves, provided that no ALTER has just passed it. */
  #codecFor(columns: readonly Column[]): TableCodec {
    const { codec } = this.source;
    if (codec.columns === columns) return codec;
    throw new MillraceError('UNAVAILABLE', 'the table changed while it was being copied');
  }

  async #save(progress: Progress): Promise<void> {
    const value = packVersioned(progressFormatVersion, progress);
    await this.source.ask(this.bucket, 'setMark', {
      name: this.#mark,
      value,
      hold: progress.offset,
      expect: this.#version,
    });
    this.#version++;
    this.#progress = progress;
    this.#savedAt = performance.now();
  }
}

function markName(targetId: string): string {
  return `copy:${targetId}`;
}

function writesOf({ rows, kinds }: ChangeBlock): Write[] {
  return rows.flatMap((row, index): Write[] => {
    const kind = kinds?.[index];
    return kind === ChangeKind.updateBefore
      ? []
      : [{ op: kind === ChangeKind.delete ? WriteOp.delete : WriteOp.upsert, row }];
  });
}
