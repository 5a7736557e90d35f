import { randomUUID } from 'node:crypto';
import { Notifier, throwIfStopped } from '@millrace/async';
import { clientWriterPrefix, type MarkUpdate, slotOfName, type WriteRequest } from '@millrace/bus';
import { MillraceError, servingGenerations, type TableCodec, type TableDescriptor, type Write } from '@millrace/model';
import type { Traces } from '@millrace/telemetry';
import type { TableRef } from '../table-ref.js';
import type { ChannelOwner } from './bucket-channel.js';
import { GenerationWriter, type PendingWrite } from './generation-writer.js';
import { WriteOutcome, type WriteResult } from './write-outcome.js';

/**
 * Names a writer that can replay its input. It gives each write a position, and after a restart may send the same
 * writes at the same positions again: every bucket skips what it has applied. For that to hold it must never leave a
 * gap, so after one write has failed, all later ones fail too.
 */
export interface WriterIdentity {
  readonly id: string;
  /** How long after its last write a bucket remembers it; for ever by default. */
  readonly keepMs?: number;
  readonly fingerprint?: string;
  /** For a writer that sends, in parts, the write that another writer has at this position. */
  readonly partOf?: WriteRequest['writer']['partOf'];
}

export interface WriteOptions {
  /**
   * Required of a writer with an identity: above 0, and above the position of its previous write. A list joins several
   * writes that are `onOneRoute` into one call. It gives each row the position of its write, so a replay may join others.
   */
  readonly position?: number | readonly number[];
  /** For a writer without an identity: each row is a write of its own. */
  readonly areSeparate?: boolean;
  /** `unit`, the default: a bad row fails its bucket's share of the write. `row`: it is left out and reported. */
  readonly reject?: WriteRequest['reject'];
  /** Sends every row to this bucket, modulo their count, even when there are no rows. On a key table it must be the bucket of the keys. */
  readonly bucket?: number;
  /** Commits atomically with the rows. Needs `bucket`. A failed `expect` throws VERSION_CONFLICT and applies nothing. */
  readonly mark?: MarkUpdate;
  readonly traces?: Traces | undefined;
}

/** Far longer than any retry lasts. */
const sessionKeepMs = 86_400_000;
/** `room` waits from the first of these, and `write` refuses from the second. */
const queuedBytesComfortable = 8 * 1024 * 1024;
const queuedBytesMax = 128 * 1024 * 1024;
/** A replayable writer stays with one bucket of a keyless log table for this many positions. */
const stickyPositions = 256;

/**
 * Batches and pipelines writes to a table's buckets, exactly once and, within a bucket, in the order of the calls.
 *
 * After a change of the bucket count, only the old buckets know which positions they applied. A write that they may have
 * seen therefore goes to them first, and they pass on what is left of it.
 */
export class TableWriter {
  /** Oldest generation first. */
  readonly #writers: GenerationWriter[] = [];
  readonly #drained = new Notifier();
  readonly #owner: ChannelOwner;
  #firstTurn: number | undefined;
  #position = 0;
  #confirmed = 0;
  #queuedBytes = 0;
  #poison: MillraceError | undefined;

  /** The verb `copy` fills exactly the generation of `ref`. */
  constructor(
    readonly ref: TableRef,
    private readonly identity?: WriterIdentity,
    verb: ChannelOwner['verb'] = 'write',
  ) {
    this.#owner = {
      ref,
      verb,
      identity: identity
        ? { keepMs: 0, ...identity }
        : { id: clientWriterPrefix + randomUUID(), keepMs: sessionKeepMs },
      confirmed: (settled) => (identity ? this.#confirmed : settled),
      poison: () => this.#poison,
      queued: (bytes) => {
        this.#queuedBytes += bytes;
      },
      released: (bytes, error) => {
        this.#queuedBytes -= bytes;
        if (identity) this.#poison ??= error;
        this.#drained.notify();
      },
    };
    if (verb === 'copy') this.#addWriter(ref.table);
  }

  /**
   * Writes rows that are laid out as `codec`'s schema and have passed the stateless write checks. Resolves once they are
   * durable and visible. Each bucket applies its share atomically; an error for a row lists the rows not applied.
   */
  write(codec: TableCodec, writes: readonly Write[], options: WriteOptions = {}): Promise<WriteResult> {
    return new Promise((resolve, reject) => {
      const { position: given } = options;
      const first = this.#nextPosition(typeof given === 'object' ? given[0] : given);
      const list = options.areSeparate ? writes.map((_, row) => first + row) : given;
      const position = typeof list === 'object' ? list : first;
      const { reject: mode = 'unit', mark, traces } = options;
      const bucket = options.bucket ?? this.#stickyTurn(codec, first);
      const outcome = new WriteOutcome(mode === 'row', resolve, reject);
      this.#firstWriter().send({
        codec,
        writes,
        indexes: undefined,
        position,
        reject: mode,
        bucket,
        mark,
        traces,
        outcome,
      });
      this.#position = typeof position === 'object' ? (position.at(-1) as number) : position;
    });
  }

  /** Whether the writes at two positions choose their buckets alike. */
  onOneRoute(codec: TableCodec, first: number, second: number): boolean {
    return this.#stickyTurn(codec, first) === this.#stickyTurn(codec, second);
  }

  /** For a writer with an identity: the outcomes up to `position` are dealt with, so a replay need not get them again. */
  confirm(position: number): void {
    this.#confirmed = position;
  }

  /** Resolves when little is queued. A producer that awaits this between writes is never refused for overload. */
  async room(): Promise<void> {
    while (this.#queuedBytes > queuedBytesComfortable) await this.#drained.wait(1000);
  }

  #nextPosition(given: number | undefined): number {
    throwIfStopped(this.ref.link.signal);
    if (this.#poison) throw this.#poison;
    if (this.#queuedBytes > queuedBytesMax) {
      const overload = new MillraceError('OVERLOADED', `over ${queuedBytesMax} bytes of writes wait; await some first`);
      if (this.identity) this.#poison = overload;
      throw overload;
    }
    if (!this.identity) return this.#position + 1;
    if (given !== undefined && given > this.#position) return given;
    throw new MillraceError('INTERNAL', `writer ${this.identity.id} is at ${this.#position} and was given ${given}`);
  }

  /** A replay must pick the same bucket of a keyless log table, so there the position picks it. */
  #stickyTurn({ table }: TableCodec, position: number): number | undefined {
    if (!this.identity || table.settings.bucketKey.length > 0) return undefined;
    const { id, partOf } = this.identity;
    this.#firstTurn ??= slotOfName(partOf?.id ?? id);
    return this.#firstTurn + Math.floor((partOf?.position ?? position) / stickyPositions);
  }

  #firstWriter(): GenerationWriter {
    const [first, second] = this.#writers;
    if (first && !second && (this.#owner.verb === 'copy' || !this.ref.current().table.generations)) return first;
    const generations = servingGenerations(this.ref.current().table);
    if (!first) return this.#addWriter(generations.at(this.identity ? 0 : -1) as TableDescriptor);
    const index = generations.findIndex(({ id }) => id === first.table.id);
    const mayHaveSeenLater = this.identity && index >= 0 && !first.isPassed;
    if (index === generations.length - 1 || !first.isIdle || mayHaveSeenLater) return first;
    if (!second) this.#addWriter(generations[index + 1] as TableDescriptor);
    this.#writers.shift();
    return this.#firstWriter();
  }

  #addWriter(table: TableDescriptor): GenerationWriter {
    const writer: GenerationWriter = new GenerationWriter(table, this.#owner, (write) => this.#forward(writer, write));
    this.#writers.push(writer);
    return writer;
  }

  #forward(from: GenerationWriter, write: PendingWrite): void {
    try {
      if (this.#poison) throw this.#poison;
      if (write.mark) throw new MillraceError('UNSUPPORTED', 'a mark cannot follow its rows to other buckets');
      const generations = servingGenerations(this.ref.current().table);
      const next = generations[generations.findIndex(({ id }) => id === from.table.id) + 1] as TableDescriptor;
      (this.#writers[this.#writers.indexOf(from) + 1] ?? this.#addWriter(next)).send(write);
    } catch (error) {
      if (this.identity) this.#poison ??= MillraceError.from(error);
      write.outcome.fail(MillraceError.from(error));
      write.outcome.finish();
    }
  }
}
