// Delivers committed pages. A page may come any number of times, and its position makes it count once.
import { ask, TableWriter } from '@millrace/access';
import { jobWriter, recordRejected } from '@millrace/cluster';
import { type Row, rowCodec, type TableCodec, typesOf, type Write, WriteOp } from '@millrace/model';
import type { Changes } from '../flow/changes.js';
import type { ResultSink, TableSink } from '../job-plan.js';
import { keyEncoder } from '../state/keys.js';
import { decodeChanges, type Failure, failureOf, type Page, pageRowsMax } from './outbox.js';
import { type EncodedChanges, pollMs, stageAddress } from './protocol.js';
import { opsOf, sinkWriter } from './sink-writes.js';
import type { StageContext } from './stage-context.js';

/** Rows of one write, which a bucket merges as a whole. Few, since each may change a wide row. */
const unitRowsMax = 1024;
/** A retraction may take two writes. */
const positionsPerPage = (2 * pageRowsMax) / unitRowsMax;

export class Exchange {
  readonly #writer: TableWriter;
  readonly #id: string;
  #made: { readonly codec: TableCodec; readonly writesOf: (changes: Changes) => Write[] } | undefined;

  constructor(private readonly context: StageContext) {
    const { job, stageIndex, index } = context;
    this.#id = jobWriter(job.value.state.id, stageIndex, index);
    this.#writer = new TableWriter(context.table(job.value.plan.sink.table), { id: this.#id });
  }

  /** Whether a page may be sent before the one before it has arrived. */
  get isPipelined(): boolean {
    const { stage, job } = this.context;
    return stage.next === undefined && job.value.plan.sink.kind === 'table';
  }

  /** Resolves, once all of the page has arrived, with the rows that the sink refused. */
  async send(page: Page): Promise<Failure[]> {
    const { stage, job } = this.context;
    const { sink } = job.value.plan;
    if (stage.next) await this.#pass(page, stage.next.stage);
    if (sink.kind === 'result') return this.#show(page, sink);
    const refused = stage.next ? [] : await this.#write(page, sink);
    await this.#setAside(page, [...page.failures, ...refused]);
    return refused;
  }

  /** What the sink said of the pages up to `position` has been committed. */
  confirm(position: number): void {
    this.#writer.confirm((position + 1) * positionsPerPage - 1);
  }

  async #pass({ position, parts, traces, watermark }: Page, to: number): Promise<void> {
    const { cluster, link, job, stageIndex: stage, index: actor } = this.context;
    const pass = async (part: EncodedChanges, receiver: number): Promise<void> => {
      if (part.weights.length === 0 && watermark === undefined) return;
      const address = stageAddress(cluster.catalog, job, to, receiver);
      while (!(await ask(link, address, 'take', { ...part, stage, actor, position, traces, watermark }, pollMs)));
    };
    await Promise.all(parts.map(pass));
  }

  #changesIn({ parts, decoded }: Page): Changes {
    return decoded?.[0] ?? decodeChanges(rowCodec(typesOf(this.context.stage.fields)), parts[0] as EncodedChanges);
  }

  async #write(page: Page, sink: TableSink): Promise<Failure[]> {
    const { codec } = this.#writer.ref;
    if (this.#made?.codec !== codec) this.#made = { codec, writesOf: sinkWriter(sink, codec) };
    const writes = this.#made.writesOf(this.#changesIn(page));
    const units = Array.from({ length: Math.ceil(writes.length / unitRowsMax) }, async (_, unit) => {
      const some = writes.slice(unit * unitRowsMax, (unit + 1) * unitRowsMax);
      const options = {
        position: page.position * positionsPerPage + unit,
        reject: 'row' as const,
        traces: page.traces,
      };
      const { rejected } = await this.#writer.write(codec, some, options);
      return rejected.map(({ row, error }) => {
        const values = (some[row] as Write).row;
        const named = codec.columns.filter((_, index) => values[index] !== undefined);
        return failureOf(
          named,
          values.filter((value) => value !== undefined),
          error,
        );
      });
    });
    return (await Promise.all(units)).flat();
  }

  async #show(page: Page, { columns, key }: ResultSink): Promise<Failure[]> {
    const { stage } = this.context;
    const rows: Row[] = page.failures.map(({ error }) => [
      null,
      JSON.stringify(error),
      ...columns.slice(2).map(() => null),
    ]);
    if (!stage.next) {
      const changes = this.#changesIn(page);
      const ops = opsOf(changes, key && keyEncoder(typesOf(stage.fields), key));
      for (const [index, op] of ops.entries()) rows.push([op, null, ...(changes.rows[index] as Row)]);
    }
    const writes = rows.map((row) => ({ op: WriteOp.upsert, row }));
    if (writes.length > 0)
      await this.#writer.write(this.#writer.ref.codec, writes, { position: page.position * positionsPerPage });
    return [];
  }

  async #setAside({ position }: Page, failures: readonly Failure[]): Promise<void> {
    if (failures.length === 0) return;
    const { cluster, link, job } = this.context;
    const time = cluster.clock.now();
    const rows = failures.map((failure, index) => ({
      ...failure,
      id: `${this.#id}:${position}:${index}`,
      source: job.name,
      time,
    }));
    const { database, name } = job.value.plan.sink.table;
    await recordRejected(cluster.bus, { database, name: job.value.origin.replaces ?? name }, rows, link.signal);
  }
}
