import { TableRef, TableWriter } from '@millrace/access';
import { deferred, Notifier, pause, throwIfStopped } from '@millrace/async';
import { isHistoryPinned, purgeBefore } from '@millrace/bus';
import {
  hasCode,
  lineageOf,
  MillraceError,
  type TableCodec,
  type TableDescriptor,
  type TableName,
} from '@millrace/model';
import { userWriteRefusal } from '../catalog/writers.js';
import type { ClusterContext } from '../context.js';
import { areNodesUpgraded } from '../membership/upgrade.js';
import { eventsStream, isRestoring } from '../stores/stores.js';
import { Deduplicator } from './deduplicator.js';
import { type EventMessage, ParsedEvent, type RejectedEvent, Slice } from './event.js';
import { EventReader } from './event-reader.js';
import { lastPosition, partsWriter, writeEvents } from './event-writes.js';
import type { IngestBudget } from './ingest-budget.js';
import { eventsWriter, originOf, type StoredOrigin } from './origin.js';
import { ParseHelpers } from './parse-helpers.js';
import { type Quarantine, screenedBytesMin } from './quarantine.js';
import { recordRejected } from './rejected.js';

export interface PumpSetup {
  readonly cluster: ClusterContext;
  readonly name: TableName;
  readonly budget: IngestBudget;
  readonly quarantine: Quarantine;
  readonly signal: AbortSignal;
  /** Whether the pump before this one failed. */
  readonly isFailing: boolean;
  /** Called whenever `done` or `purged` has risen. */
  progressed(): void;
}

/** What takes the events of a table that exists. */
interface Outlet {
  readonly writer: TableWriter;
  readonly origin: StoredOrigin;
}

const slicesInFlightMax = 4;
/** A slice takes no more events once it is this large. */
const sliceBytesMax = 8 * 1024 * 1024;
const purgeEveryMs = 250;

/**
 * Moves the events of one subject into their table, in order, until something fails. An event's stream sequence gives its
 * writer position, so a replay applies nothing twice, and an event leaves the stream only once its buckets have committed it.
 */
export class Pump {
  /** Every event up to these sequences has been read; applied or rejected; removed from the stream. */
  read = 0;
  done = 0;
  purged = 0;

  readonly #subject: string;
  readonly #reader: EventReader;
  readonly #helpers: ParseHelpers;
  readonly #failure = deferred<never>();
  readonly #progress = new Notifier();
  /** Each resolves once its slice and all before it are dealt with. */
  readonly #inFlight: Promise<void>[] = [];
  #unsettled = 0;
  /** When the event at `done` was stored. */
  #doneTime = 0;
  #outlet: Outlet | undefined;
  #deduplicator: Deduplicator | undefined;

  constructor(private readonly setup: PumpSetup) {
    const { cluster, name, budget, signal, isFailing } = setup;
    this.#subject = cluster.bus.subjects.table('events', name);
    this.#reader = new EventReader(cluster.bus, this.#subject, budget, signal, isFailing);
    this.#helpers = new ParseHelpers(cluster);
  }

  /** Ends only by throwing, at the latest when the signal aborts. The caller must then abort it. */
  run(): Promise<never> {
    const { cluster, name, signal } = this.setup;
    // A restore may bring a dropped table back, with another origin.
    const stopFollowing = cluster.catalog.onChange(() => {
      if (!cluster.catalog.peek(name)) this.#outlet = undefined;
    });
    signal.addEventListener('abort', () => {
      stopFollowing();
      this.#reader.close();
      this.#failure.reject(signal.reason);
    });
    return Promise.race([this.#readLoop(), this.#purgeLoop(), this.#failure.promise]);
  }

  wake(): void {
    this.#reader.wake();
  }

  async #readLoop(): Promise<never> {
    for (;;) {
      const { messages, release } = await this.#reader.read();
      const { sequence, time } = messages.at(-1) as EventMessage;
      this.read = sequence;
      try {
        await this.#send(messages);
      } finally {
        Promise.resolve(this.#inFlight.at(-1)).then(release, release);
      }
      this.#follow(undefined, () => {
        [this.done, this.#doneTime] = [sequence, time];
        this.#progress.notify();
        this.setup.progressed();
      });
      // The end of a batch takes a place too.
      await this.#settleDownTo(2 * slicesInFlightMax - 2);
    }
  }

  /** Resolves once the events are queued in order. */
  async #send(batch: readonly EventMessage[]): Promise<void> {
    const { cluster, quarantine, signal } = this.setup;
    const outlet = await this.#findOutlet();
    const origin = outlet instanceof MillraceError ? await this.#readOrigin() : outlet.origin;
    this.#deduplicator ??= new Deduplicator(cluster.bus, this.#subject, origin.stream);
    const messages = await this.#deduplicator.admit(batch);
    if (outlet instanceof MillraceError)
      return this.#record(messages.flatMap((message) => new ParsedEvent(message, outlet, origin).read().rejected));

    const { writer } = outlet;
    const { codec } = writer.ref.current();
    let slice = new Slice();
    const sendSlice = (): Promise<void> => {
      const full = slice;
      slice = new Slice();
      return this.#sendSlice(writer, codec, full);
    };
    for (const share of this.#helpers.share(codec, messages)) {
      const read = share.read && (await share.read);
      for (let index = 0; index < share.messages.length; index++) {
        const message = share.messages[index] as EventMessage;
        const isLarge = message.data.length >= screenedBytesMin;
        const refusal = isLarge ? await quarantine.screen(codec.table, message, signal) : undefined;
        let event: ParsedEvent | undefined = new ParsedEvent(message, refusal ?? codec, origin, read?.[index]);
        const { isInParts, bytesAtMost } = event;
        if (isInParts || slice.bytes >= sliceBytesMax || !this.#hasRoom(slice.bytes + bytesAtMost)) {
          // Any number of tables may wait here, so none keeps a parsed body meanwhile.
          event = undefined;
          await sendSlice();
          if (isInParts) await this.#readyForParts();
          while (!this.#hasRoom(bytesAtMost)) await this.setup.budget.rows.freed(signal);
          event = new ParsedEvent(message, refusal ?? codec, origin, read?.[index]);
        }
        if (isInParts) await this.#sendParts(outlet, codec, event);
        else event.read(slice);
      }
    }
    await sendSlice();
  }

  #hasRoom(bytes: number): boolean {
    return this.setup.budget.hasRoomForRows(bytes, this.#unsettled === 0);
  }

  async #readyForParts(): Promise<void> {
    if (!(await areNodesUpgraded(this.setup.cluster)))
      throw new MillraceError(
        'UNAVAILABLE',
        'an event that expands to so much waits until every node has been upgraded',
      );
    await this.#settleDownTo(0);
  }

  async #sendParts({ writer, origin }: Outlet, codec: TableCodec, event: ParsedEvent): Promise<void> {
    const { budget, signal } = this.setup;
    const parts = partsWriter(writer, eventsWriter(origin), event.position);
    while (!event.isRead) {
      while (!this.#hasRoom(event.bytesAtMost)) await budget.rows.freed(signal);
      await this.#sendSlice(parts, codec, event.read());
    }
    await this.#settleDownTo(0);
  }

  async #sendSlice(writer: TableWriter, codec: TableCodec, slice: Slice): Promise<void> {
    const { last } = slice;
    if (!last) return;
    const giveBack = this.setup.budget.rows.take(slice.bytes);
    const queued = async (): Promise<Promise<RejectedEvent[]>[]> => {
      // These are kept first. Once a later event has committed, a replay would skip them even if they had become valid.
      await this.#record(slice.rejected);
      await writer.room();
      throwIfStopped(this.setup.signal);
      return writeEvents(writer, codec, slice);
    };
    this.#unsettled++;
    const outcomes = queued();
    const applied = outcomes
      .then(async (each) => this.#record((await Promise.all(each)).flat()))
      .finally(() => {
        this.#unsettled--;
        giveBack();
      });
    const position = lastPosition(last, slice);
    this.#follow(applied, () => writer.confirm(position));
    // The next slice may follow once this one is queued.
    void (await outcomes);
    while (this.#unsettled >= slicesInFlightMax) await this.#inFlight.shift();
  }

  /** Calls `then` once `work` and all that is in flight have ended well. */
  #follow(work: Promise<void> | undefined, then: () => void): void {
    const done = Promise.all([this.#inFlight.at(-1), work]).then(then);
    done.catch(this.#failure.reject);
    this.#inFlight.push(done);
  }

  async #settleDownTo(count: number): Promise<void> {
    while (this.#inFlight.length > count) await this.#inFlight.shift();
  }

  async #findOutlet(): Promise<Outlet | MillraceError> {
    const { cluster, name, signal } = this.setup;
    const { catalog, link, stores } = cluster;
    if (!catalog.peek(name) && (await isRestoring(stores))) {
      throw new MillraceError('UNAVAILABLE', 'events wait until the restore has finished');
    }
    let table: TableDescriptor;
    try {
      table = catalog.peek(name) ?? (await catalog.load(name));
    } catch (error) {
      if (hasCode(error, 'TABLE_NOT_FOUND')) return error as MillraceError;
      throw error;
    }
    if (table.owner !== undefined) return new MillraceError('TABLE_NOT_FOUND', `${table.name} belongs to a job`);
    const refusal = userWriteRefusal(catalog, table);
    if (refusal) return refusal;
    if (this.#outlet && lineageOf(this.#outlet.writer.ref.table) === lineageOf(table)) return this.#outlet;
    // It is read after the table was found, since a restore sets it before it fills the catalog.
    const origin = await this.#readOrigin();
    const ref = new TableRef({ ...link, signal }, table);
    this.#outlet = { writer: new TableWriter(ref, { id: eventsWriter(origin) }), origin };
    return this.#outlet;
  }

  #readOrigin(): Promise<StoredOrigin> {
    const { bus, stores } = this.setup.cluster;
    return originOf(bus, eventsStream(bus), stores.control);
  }

  #record(rejected: readonly RejectedEvent[]): Promise<void> {
    const { cluster, name, signal } = this.setup;
    return recordRejected(cluster.bus, name, rejected, signal);
  }

  async #purgeLoop(): Promise<never> {
    const { budget, signal } = this.setup;
    for (; ; throwIfStopped(signal)) {
      if (this.done === this.purged) await this.#progress.wait(10_000, signal);
      else await budget.purges.run(() => this.#purge());
      await pause(purgeEveryMs, signal);
    }
  }

  /** The ids are stored before the pin is asked about, so a backup finds those of every event that it misses. */
  async #purge(): Promise<void> {
    const { cluster, signal } = this.setup;
    const [done, time] = [this.done, this.#doneTime];
    throwIfStopped(signal);
    await this.#deduplicator?.save(done);
    if (await isHistoryPinned(cluster.bus)) return;
    // A successor may have read the stored ids already, and must then find these events.
    throwIfStopped(signal);
    await purgeBefore(cluster.bus, eventsStream(cluster.bus), this.#subject, done + 1);
    await this.#deduplicator?.trim(time);
    this.purged = done;
    this.setup.progressed();
  }
}
