import { randomInt } from 'node:crypto';
import type { MarkUpdate, WriteNote, WriteRequest } from '@millrace/bus';
import { ByteReader, type MillraceError, type TableCodec, type TableDescriptor, type Write } from '@millrace/model';
import type { Traces } from '@millrace/telemetry';
import { BucketChannel, type ChannelOwner, type ShareListener } from './bucket-channel.js';
import type { WriteOutcome } from './write-outcome.js';
import { WriteRouter } from './write-router.js';

/** A write, or the rows of it that an older generation of buckets has passed on. */
export interface PendingWrite {
  readonly codec: TableCodec;
  readonly writes: readonly Write[];
  /** The index of each of `writes` in the whole write, unless they are the whole. */
  readonly indexes: readonly number[] | undefined;
  /** That of all the writes, or of each. */
  readonly position: number | readonly number[];
  readonly reject: WriteRequest['reject'];
  /** Picks one bucket for every row, modulo the count of buckets. */
  readonly bucket: number | undefined;
  readonly mark: MarkUpdate | undefined;
  readonly traces: Traces | undefined;
  readonly outcome: WriteOutcome;
}

/** One write on its way to the buckets of a generation. It keeps none of the values, which would outlive a young collection. */
class Delivery implements ShareListener {
  /** The rows that a retired bucket did not apply. Set, though empty, when a unit of no rows was passed on. */
  moved: number[] | undefined;
  #rowsByUnit: Map<string, number[]> | undefined;
  /** By row, the writes of each share of which some have moved. */
  #writes: Write[] | undefined;

  constructor(
    readonly write: Omit<PendingWrite, 'writes'>,
    /** The bucket of each row. */
    private readonly routes: readonly number[],
    public sharesLeft: number,
    private readonly done: (delivery: Delivery) => void,
  ) {}

  settled(bucket: number, notes: readonly WriteNote[], encoded: Uint8Array | undefined): void {
    const { codec, outcome, indexes } = this.write;
    if (encoded) {
      const input = new ByteReader(encoded);
      this.#writes ??= [];
      for (const [row, route] of this.routes.entries())
        if (route === bucket) this.#writes[row] = codec.writes.read(input);
    }
    for (const note of notes) {
      const rows = this.#rowsOf(bucket, note.position);
      if (note.moved) {
        this.moved ??= [];
        for (const row of rows) this.moved.push(row);
      } else outcome.note(note, indexes ? rows.map((row) => indexes[row] as number) : rows);
    }
    if (--this.sharesLeft === 0) this.done(this);
  }

  failed(error: MillraceError): void {
    this.write.outcome.fail(error);
    if (--this.sharesLeft === 0) this.done(this);
  }

  /** What is left for the next generation. */
  rest(): PendingWrite {
    const { indexes, position } = this.write;
    const rows = (this.moved ?? []).sort((left, right) => left - right);
    return {
      ...this.write,
      writes: rows.map((row) => this.#writes?.[row] as Write),
      indexes: rows.map((row) => indexes?.[row] ?? row),
      position: typeof position === 'number' ? position : rows.map((row) => position[row] as number),
    };
  }

  #rowsOf(bucket: number, unit: number): readonly number[] {
    if (!this.#rowsByUnit) {
      const { position } = this.write;
      this.#rowsByUnit = new Map();
      for (const [row, route] of this.routes.entries()) {
        const name = `${route} ${typeof position === 'number' ? position : position[row]}`;
        if (!this.#rowsByUnit.get(name)?.push(row)) this.#rowsByUnit.set(name, [row]);
      }
    }
    return this.#rowsByUnit.get(`${bucket} ${unit}`) ?? [];
  }
}

type Units = Record<'positions' | 'counts', number[]>;

function unitsByBucket(routes: readonly number[], positions: readonly number[]): Map<number, Units> {
  const byBucket = new Map<number, Units>();
  routes.forEach((bucket, row) => {
    const position = positions[row] as number;
    const units = byBucket.get(bucket);
    if (!units) byBucket.set(bucket, { positions: [position], counts: [1] });
    else if (units.positions.at(-1) === position) (units.counts[units.counts.length - 1] as number)++;
    else {
      units.positions.push(position);
      units.counts.push(1);
    }
  });
  return byBucket;
}

/** So many rows leave without waiting for the end of the turn, so that buckets work while the next are made. */
const eagerRowsPerChannel = 200;

/** One writer's channels to one generation of a table's buckets. */
export class GenerationWriter {
  readonly #channels = new Map<number, BucketChannel>();
  readonly #unpumped = new Set<BucketChannel>();
  /** In the order of their positions. */
  readonly #open = new Set<Delivery>();
  #unpumpedRows = 0;
  #waitingToMove = 0;
  #sticky = randomInt(2 ** 20);

  constructor(
    readonly table: TableDescriptor,
    private readonly owner: ChannelOwner,
    /** Takes what retired buckets pass on, in the order of positions. */
    private readonly forward: (write: PendingWrite) => void,
  ) {}

  get isIdle(): boolean {
    return this.#open.size === 0;
  }

  /** Whether every bucket has said that it takes no more of this writer. */
  get isPassed(): boolean {
    return (
      this.#channels.size === this.table.settings.buckets &&
      [...this.#channels.values()].every((channel) => channel.hasMoved)
    );
  }

  /** Queues a write, or throws and queues none of it. */
  send({ writes, ...write }: PendingWrite): void {
    const { codec, indexes, position, reject, mark, traces, outcome } = write;
    const { buckets, bucketKey } = this.table.settings;
    const turn = write.bucket ?? (bucketKey.length === 0 ? this.#sticky : undefined);
    const target = { buckets, bucket: turn === undefined ? undefined : turn % buckets };
    const { routes, parts: routed, rejected } = new WriteRouter().route(codec, writes, target, reject === 'row');
    const units = typeof position === 'number' ? undefined : unitsByBucket(routes, position);
    const parts = units ? routed.filter(({ count }) => count > 0) : routed;
    for (const { row, error } of rejected) outcome.rejectRow({ row: indexes?.[row] ?? row, error });
    if (parts.length === 0) {
      outcome.finish();
      return;
    }
    const listener = new Delivery(write, routes, parts.length, this.#done);
    this.#open.add(listener);
    for (const { bucket, rows, count } of parts) {
      const { positions, counts } = units?.get(bucket) ?? { positions: [position as number], counts: [count] };
      const share = { codec, positions, counts, count, rows: rows.written(), reject, mark, traces, listener };
      this.#channelOf(bucket).add(share);
    }
    this.#unpumpedRows += writes.length;
    if (this.#unpumpedRows >= eagerRowsPerChannel * this.#unpumped.size) this.#pump();
  }

  readonly #done = (delivery: Delivery): void => {
    if (delivery.moved) this.#waitingToMove++;
    else if (this.#open.delete(delivery)) delivery.write.outcome.finish();
    // A write moves on only after every earlier one, any of which may yet turn out to have rows to move.
    for (const oldest of this.#waitingToMove > 0 ? this.#open : []) {
      if (oldest.sharesLeft > 0) return;
      this.#open.delete(oldest);
      this.#waitingToMove--;
      this.forward(oldest.rest());
    }
  };

  #channelOf(bucket: number): BucketChannel {
    let channel = this.#channels.get(bucket);
    if (!channel) {
      channel = new BucketChannel(this.owner, this.table, bucket);
      this.#channels.set(bucket, channel);
    }
    if (this.#unpumped.size === 0) setImmediate(() => this.#pump());
    this.#unpumped.add(channel);
    return channel;
  }

  #pump(): void {
    if (this.#unpumped.size === 0) return;
    this.#sticky++;
    for (const channel of this.#unpumped) channel.pump();
    this.#unpumped.clear();
    this.#unpumpedRows = 0;
  }
}
