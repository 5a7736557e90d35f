import { retrying } from '@millrace/async';
import { bucketAddress, clientWriterPrefix, type MarkUpdate, type WriteNote, type WriteRequest } from '@millrace/bus';
import { ByteWriter, emptyRowBytes, MillraceError, type TableCodec, type TableDescriptor } from '@millrace/model';
import { gather, type Traces } from '@millrace/telemetry';
import type { TableRef } from '../table-ref.js';

/** The rows of one write that go to one bucket. */
export interface Share {
  readonly codec: TableCodec;
  /** Its units, each of which the bucket applies once and as a whole: their positions, and their counts of rows. */
  readonly positions: readonly number[];
  readonly counts: readonly number[];
  readonly count: number;
  /** Copied by `add`. */
  readonly rows: Uint8Array;
  readonly reject: WriteRequest['reject'];
  readonly mark: MarkUpdate | undefined;
  readonly traces: Traces | undefined;
  readonly listener: ShareListener;
}

export interface ShareListener {
  /** `rows` are those of the share, if any of them has moved. */
  settled(bucket: number, notes: readonly WriteNote[], rows: Uint8Array | undefined): void;
  /** With a retryable error, the share may or may not have been applied. */
  failed(error: MillraceError): void;
}

/** What the channels of one writer share. */
export interface ChannelOwner {
  readonly ref: TableRef;
  readonly verb: 'write' | 'copy';
  readonly identity: Pick<WriteRequest['writer'], 'id' | 'keepMs' | 'fingerprint' | 'partOf'>;
  /** The position up to which notes may be forgotten, given the last one that this channel has settled. */
  confirmed(settled: number): number;
  /** An error that must keep all later units from being sent. */
  poison(): MillraceError | undefined;
  queued(bytes: number): void;
  released(bytes: number, error: MillraceError | undefined): void;
}

/** The shares that travel in one request. */
interface Frame extends Pick<Share, 'codec' | 'reject' | 'mark'> {
  readonly positions: number[];
  readonly counts: number[];
  /** For each share, with its last position and the end of its rows. */
  readonly listeners: (readonly [ShareListener, number, number])[];
  readonly rows: ByteWriter;
  count: number;
  isSent: boolean;
  traces?: Traces | undefined;
}

const framesInFlightMax = 8;
/** A frame takes no more units once it is this large. */
const frameBytesMax = 256 * 1024;
/** Nor does it take one with which its rows would expand to more than this in the bucket. */
const frameExpansionMax = 16 * 1024 * 1024;

const noNotes: readonly WriteNote[] = [];

/** One writer's pipeline to one bucket. Units gather while requests are in flight, and apply in the order added. */
export class BucketChannel {
  /** Unsettled frames, oldest first. */
  readonly #frames: Frame[] = [];
  #settled = 0;
  /** The first position that the bucket has passed on, being retired. It would pass on every later one too. */
  #movedFrom = Number.POSITIVE_INFINITY;

  constructor(
    private readonly owner: ChannelOwner,
    private readonly table: TableDescriptor,
    private readonly bucket: number,
  ) {}

  get hasMoved(): boolean {
    return this.#movedFrom !== Number.POSITIVE_INFINITY;
  }

  add({ codec, positions, counts, count, rows, reject, mark, traces, listener }: Share): void {
    let frame = this.#frames.at(-1);
    const fits = frame && !frame.isSent && frame.rows.length < frameBytesMax && frame.codec === codec;
    const expansion = ((frame?.count ?? 0) + count) * emptyRowBytes(codec.schema);
    if (!frame || !fits || expansion > frameExpansionMax || frame.reject !== reject || frame.mark || mark) {
      const out = new ByteWriter(Math.max(256, rows.length));
      frame = { codec, reject, mark, positions: [], counts: [], listeners: [], rows: out, count: 0, isSent: false };
      this.#frames.push(frame);
    }
    for (const position of positions) frame.positions.push(position);
    for (const rowsInUnit of counts) frame.counts.push(rowsInUnit);
    frame.rows.raw(rows);
    frame.listeners.push([listener, positions.at(-1) as number, frame.rows.length]);
    frame.count += count;
    frame.traces = gather(frame.traces, traces);
    this.owner.queued(rows.length);
  }

  pump(): void {
    for (const frame of this.#frames.slice(0, framesInFlightMax)) if (!frame.isSent) void this.#send(frame);
  }

  async #send(frame: Frame): Promise<void> {
    frame.isSent = true;
    const outcome = await this.#ask(frame).catch((error: unknown) => this.owner.poison() ?? MillraceError.from(error));
    const index = this.#frames.indexOf(frame);
    this.#frames.splice(index, 1);
    if (index === 0) this.#settled = frame.positions.at(-1) as number;
    this.owner.released(frame.rows.length, outcome instanceof MillraceError ? outcome : undefined);
    this.#report(frame, outcome);
    // Callers that this reply wakes may add to the next frame before it leaves.
    setImmediate(() => this.pump());
  }

  async #ask(frame: Frame): Promise<readonly WriteNote[]> {
    const { ref, identity } = this.owner;
    const verb = identity.id.startsWith(clientWriterPrefix) && !frame.mark ? 'submit' : this.owner.verb;
    if ((frame.positions[0] as number) > this.#movedFrom)
      return frame.positions.map((position) => ({ position, moved: true }));
    const { notes, revision } = await retrying(ref.link, (timeoutMs) => {
      const poison = this.owner.poison();
      if (poison) throw new MillraceError('CLOSED', `an earlier write failed: ${poison.message}`);
      return ref.link.caller.call(bucketAddress(this.table, this.bucket), verb, this.#request(frame), timeoutMs);
    });
    const moved = notes.find((note) => note.moved);
    if (moved) {
      await ref.reach(revision);
      this.#movedFrom = Math.min(this.#movedFrom, moved.position);
    } else if (revision > ref.revision) ref.reach(revision).catch(() => undefined);
    return notes;
  }

  /** Made anew for each attempt, since earlier frames settle meanwhile. */
  #request(frame: Frame): WriteRequest {
    const { codec, positions, counts, count, rows, reject, mark, traces } = frame;
    const after = this.#frames[this.#frames.indexOf(frame) - 1]?.positions.at(-1) ?? 0;
    const writer = { ...this.owner.identity, after, confirmed: this.owner.confirmed(this.#settled) };
    const { revision } = codec.table;
    return {
      revision,
      schema: codec.schema.id,
      writer,
      positions,
      counts,
      count,
      rows: rows.written(),
      reject,
      mark,
      traces,
    };
  }

  #report({ listeners, rows }: Frame, outcome: readonly WriteNote[] | MillraceError): void {
    if (outcome instanceof MillraceError) {
      for (const [listener] of listeners) listener.failed(outcome);
      return;
    }
    let [next, start] = [0, 0];
    for (const [listener, last, end] of listeners) {
      const first = next;
      while (next < outcome.length && (outcome[next] as WriteNote).position <= last) next++;
      const notes = next === first ? noNotes : outcome.slice(first, next);
      listener.settled(
        this.bucket,
        notes,
        notes.some(({ moved }) => moved) ? rows.buffer.subarray(start, end) : undefined,
      );
      start = end;
    }
  }
}
