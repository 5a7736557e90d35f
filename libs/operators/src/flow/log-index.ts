import { logOffsets, mapBuckets, readLog, type TableRef } from '@millrace/access';
import { Allowance } from '@millrace/actor';
import { MiB, MillraceError, qualifiedName, type Row, typesOf, weightOf } from '@millrace/model';
import { compileExpression, type Evaluator, type Expr } from '@millrace/sql';
import type { LookupStep } from '../job-plan.js';
import { type KeyEncoder, keyEncoder } from '../state/keys.js';
import type { FlowContext } from './changes.js';

const indexBytesMax = 64 * MiB;
const allIndexes = new Allowance("the node's space for lookups in log tables", 512 * MiB);

/** A log table in one actor's memory, by the columns that a lookup join gives. It follows the log, and is never stored. */
export class LogIndex {
  readonly #encode: KeyEncoder;
  readonly #probes: readonly Evaluator[];
  /** The table's side of each equality. */
  readonly #keys: readonly Evaluator[];
  readonly #rows = new Map<string, Row[]>();
  #bytes = 0;
  /** What the index was made from. When that changes, rows may have gone. */
  #source = '';
  #offsets: number[] = [];

  constructor(
    private readonly step: LookupStep,
    keys: LookupStep['keys'],
    private readonly context: FlowContext,
  ) {
    this.#encode = keyEncoder(typesOf(keys.map(([, expr]) => expr)));
    this.#probes = keys.map(([, expr]) => compileExpression(expr, context.evaluation));
    this.#keys = keys.map(([id, { type }]) => {
      const index = step.columns.findIndex((column) => column.id === id);
      const operand: Expr = { kind: 'column', index, type: step.columns[index]?.type ?? type };
      return compileExpression({ kind: 'cast', mode: 'cast', type, operand });
    });
    context.table(step.table).link.signal.addEventListener('abort', () => this.#clear(), { once: true });
  }

  /** For each row, what gives the table's rows with its key, as of this call. */
  async find(rows: readonly Row[]): Promise<(() => readonly Row[])[]> {
    const { fillers, table } = this.context;
    if (fillers.of(this.step)) await fillers.catchUp(this.step);
    await this.#catchUp(table(this.step.table).current());
    return rows.map((row) => () => this.#rows.get(this.#encode(this.#probes.map((read) => read(row)))) ?? []);
  }

  async #catchUp(ref: TableRef): Promise<void> {
    const ends = await mapBuckets(ref.buckets, (bucket) => logOffsets(ref, bucket));
    if (ref.table.lake) throw tieredRefusal(qualifiedName(ref.table));
    const source = [ref.table.id, ref.table.revision, ...ends.map(({ start }) => start)].join();
    if (source !== this.#source) {
      this.#clear();
      [this.#source, this.#offsets] = [source, ends.map(({ start }) => start)];
    }
    for (const [bucket, { head }] of ends.entries()) {
      while ((this.#offsets[bucket] as number) < head) {
        const { blocks, next } = await readLog(ref, bucket, this.#offsets[bucket] as number, {
          columns: this.step.columns,
        });
        ref.link.signal.throwIfAborted();
        for (const { rows } of blocks) this.#add(rows);
        this.#offsets[bucket] = next;
        if (this.context.pacer.isDue) await this.context.pacer.turn();
      }
    }
  }

  #add(rows: readonly Row[]): void {
    const bytes = weightOf(rows);
    if (this.#bytes + bytes > indexBytesMax) {
      const what = `a lookup join holds ${qualifiedName(this.step.table)} in memory, since it has no primary key`;
      throw new MillraceError('LIMIT_EXCEEDED', `${what}, and it takes over ${indexBytesMax / MiB} MiB`);
    }
    allIndexes.take(bytes);
    this.#bytes += bytes;
    for (const row of rows) {
      const key = this.#encode(this.#keys.map((read) => read(row)));
      if (!this.#rows.get(key)?.push(row)) this.#rows.set(key, [row]);
    }
  }

  #clear(): void {
    allIndexes.give(this.#bytes);
    this.#rows.clear();
    this.#bytes = 0;
  }
}

export function tieredRefusal(name: string): MillraceError {
  const remedy = 'give it a primary key, or use a regular join';
  return new MillraceError(
    'UNSUPPORTED',
    `a job cannot look rows up in ${name}, a log table that is tiered; ${remedy}`,
  );
}
