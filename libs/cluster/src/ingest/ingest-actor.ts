import { TableIo, TableRef, TableWriter } from '@millrace/access';
import { type Actor, type ActorContext, defineKind, type Handlers, type HostedKind } from '@millrace/actor';
import {
  type Address,
  addressOf,
  isHistoryPinned,
  lastMessage,
  Notifier,
  pause,
  purgeBefore,
  type StreamMessage,
  StreamReader,
  throwIfStopped,
} from '@millrace/bus';
import { hasCode, lineageOf, MillraceError, type TableDescriptor, type TableName } from '@millrace/model';
import { userWriteRefusal } from '../catalog/writers.js';
import type { ClusterContext } from '../context.js';
import { eventsStream, isRestoring } from '../stores.js';
import { ParsedEvent, type RejectedEvent } from './event.js';
import { writeEvents } from './event-writes.js';
import { type EventsOrigin, eventsWriter, originOf } from './origin.js';
import { recordRejected } from './rejected.js';

export interface IngestProtocol {
  /** Activates the actor, which then reads by itself. */
  wake: { request: null; reply: null };
  /** Waits a while for the events up to `sequence` to be applied or rejected, and says whether they have been. */
  drain: { request: { readonly sequence: number }; reply: boolean };
}

export function ingestAddress({ database, name }: TableName): Address<IngestProtocol> {
  return addressOf('ingest', database, name);
}

const batchesInFlightMax = 4;
/** A batch is parsed without a pause. */
const batchBounds = { messagesMax: 1024, bytesMax: 1024 * 1024 };
const purgeEveryMs = 250;
const drainWaitMs = 1000;

export function ingestKind(cluster: ClusterContext): HostedKind {
  return defineKind<IngestProtocol>({
    name: 'ingest',
    concurrent: ['wake', 'drain'],
    activate: async (context) => new IngestActor(cluster, context),
  });
}

/** What takes the events of a table that exists. */
interface Outlet {
  readonly writer: TableWriter;
  readonly origin: EventsOrigin;
}

/**
 * Moves the events of one subject into their table, in order. An event's stream sequence gives its writer position, so a
 * replay applies nothing twice, and an event leaves the stream only once its buckets have committed it.
 */
class IngestActor implements Actor<IngestProtocol> {
  readonly #name: TableName;
  readonly #stream: string;
  readonly #subject: string;
  readonly #progress = new Notifier();
  readonly #loops: Promise<unknown>;
  readonly #stopFollowing: () => void;
  #outlet: Outlet | undefined;
  /** Every event up to these sequences has been read; applied or rejected; removed from the stream. */
  #read = 0;
  #done = 0;
  #purged = 0;

  constructor(
    private readonly cluster: ClusterContext,
    private readonly context: ActorContext,
  ) {
    const [database = '', name = ''] = context.path;
    this.#name = { database, name };
    this.#stream = eventsStream(cluster.bus);
    this.#subject = cluster.bus.subjects.table('events', this.#name);
    // A restore may bring a dropped table back, with another origin.
    this.#stopFollowing = cluster.catalog.onChange(() => {
      if (!cluster.catalog.peek(this.#name)) this.#outlet = undefined;
    });
    this.#loops = Promise.all([this.#readLoop(), this.#purgeLoop()].map((loop) => loop.catch(context.fail)));
  }

  readonly handlers: Handlers<IngestProtocol> = {
    wake: () => null,
    drain: async ({ sequence }) => {
      if (this.#done < sequence) await this.#progress.wait(drainWaitMs, this.context.signal);
      if (this.#done >= sequence) return true;
      // An earlier life of this actor may have dealt with everything.
      return this.#read === 0 && !(await lastMessage(this.cluster.bus, this.#stream, this.#subject));
    },
  };

  isBusy(): boolean {
    return this.#purged < this.#read;
  }

  async stop(): Promise<void> {
    this.#stopFollowing();
    await this.#loops;
  }

  async #readLoop(): Promise<void> {
    const { signal, fail } = this.context;
    const options = { stream: this.#stream, filter: this.#subject, from: 1, readsAhead: true };
    const reader = new StreamReader(this.cluster.bus, { ...options, ...batchBounds });
    const inFlight: Promise<void>[] = [];
    try {
      while (!signal.aborted) {
        const messages = await reader.read(10_000, signal);
        const last = messages.at(-1)?.sequence;
        if (last === undefined) continue;
        this.#read = last;
        const { applied, confirm } = await this.#send(messages);
        const done = Promise.all([inFlight.at(-1), applied]).then(() => {
          confirm?.();
          this.#finish(last);
        });
        done.catch(fail);
        if (inFlight.push(done) >= batchesInFlightMax) await inFlight.shift();
      }
    } finally {
      reader.close();
    }
  }

  /** Resolves once the events are queued in order; `applied` resolves once they are dealt with. */
  async #send(messages: readonly StreamMessage[]): Promise<{ applied: Promise<void>; confirm?(): void }> {
    const outlet = await this.#findOutlet();
    if (outlet instanceof MillraceError) {
      const origin = await this.#readOrigin();
      await this.#record(messages.flatMap((message) => new ParsedEvent(message, outlet, origin).rejected));
      return { applied: Promise.resolve() };
    }
    const { writer, origin } = outlet;
    const { codec } = writer.ref.current();
    const events = messages.map((message) => new ParsedEvent(message, TableIo.of(codec), origin));
    // These are kept first. Once a later event has committed, a replay would skip them even if they had become valid.
    await this.#record(events.flatMap((event) => event.rejected));
    await writer.room();
    throwIfStopped(this.context.signal);
    const outcomes = writeEvents(writer, codec, events);
    const { position } = events.at(-1) as ParsedEvent;
    return {
      applied: Promise.all(outcomes).then((rejected) => this.#record(rejected.flat())),
      confirm: () => writer.confirm(position),
    };
  }

  async #findOutlet(): Promise<Outlet | MillraceError> {
    const { catalog, link, stores } = this.cluster;
    if (!catalog.peek(this.#name) && (await isRestoring(stores))) {
      throw new MillraceError('UNAVAILABLE', 'events wait until the restore has finished');
    }
    let table: TableDescriptor;
    try {
      table = catalog.peek(this.#name) ?? (await catalog.load(this.#name));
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
    const ref = new TableRef({ ...link, signal: this.context.signal }, table);
    this.#outlet = { writer: new TableWriter(ref, { id: eventsWriter(origin) }), origin };
    return this.#outlet;
  }

  #readOrigin(): Promise<EventsOrigin> {
    return originOf(this.cluster.bus, this.#stream, this.cluster.stores.control);
  }

  #record(rejected: readonly RejectedEvent[]): Promise<void> {
    return recordRejected(this.cluster.bus, this.#name, rejected, this.context.signal);
  }

  #finish(sequence: number): void {
    this.#done = sequence;
    this.#progress.notify();
  }

  async #purgeLoop(): Promise<void> {
    const { signal } = this.context;
    while (!signal.aborted) {
      const done = this.#done;
      if (done === this.#purged) await this.#progress.wait(10_000, signal);
      else if (!(await isHistoryPinned(this.cluster.bus))) {
        await purgeBefore(this.cluster.bus, this.#stream, this.#subject, done + 1);
        this.#purged = done;
      }
      await pause(purgeEveryMs, signal);
    }
  }
}
