import { setMaxListeners } from 'node:events';
import { type Actor, type ActorContext, defineKind, type Handlers, type HostedKind } from '@millrace/actor';
import { Notifier, pause } from '@millrace/async';
import { type Address, addressOf, streamState } from '@millrace/bus';
import { type ErrorBody, MillraceError, qualifiedName, type TableName } from '@millrace/model';
import { metrics } from '@millrace/telemetry';
import type { ClusterContext } from '../context.js';
import { announceUpgrade } from '../membership/upgrade.js';
import { eventsStream } from '../stores/stores.js';
import { IngestBudget } from './ingest-budget.js';
import { serveParsing } from './parse-helpers.js';
import { Pump } from './pump.js';
import { Quarantine } from './quarantine.js';

/** Why a table's events are not being applied. */
export interface IngestFault {
  readonly error: ErrorBody;
  /** When the first attempt failed, in milliseconds since 1970. */
  readonly since: number;
  /** Failed attempts in a row. */
  readonly attempts: number;
  /** Set when time is not likely to mend it. The actor still tries on. */
  readonly isStuck: boolean;
}

export interface IngestProtocol {
  /** Says that events wait, in the stream with this description. The actor then reads by itself. */
  wake: { request: { readonly stream: string } | null; reply: null };
  /** Waits a while for the events up to `sequence` to be applied or rejected, and says whether they have been. */
  drain: { request: { readonly sequence: number }; reply: boolean };
  fault: { request: null; reply: IngestFault | null };
}

export function ingestAddress({ database, name }: TableName): Address<IngestProtocol> {
  return addressOf('ingest', database, name);
}

/** Null too if the table's actor does not say at once. */
export function faultOf({ link }: ClusterContext, table: TableName): Promise<IngestFault | null> {
  return link.caller.call(ingestAddress(table), 'fault', null, 1000).catch(() => null);
}

const drainWaitMs = 1000;
const restartDelayMsMax = 1000;
/** Events are stuck after this many failures in a row of kinds that time does not mend, or after failing for this long. */
const stuckAfterFailures = 3;
const stuckAfterMs = 60_000;

export function ingestKind(cluster: ClusterContext): HostedKind {
  const budget = new IngestBudget();
  announceUpgrade(cluster);
  serveParsing(cluster);
  return defineKind<IngestProtocol>({
    name: 'ingest',
    concurrent: ['wake', 'drain', 'fault'],
    activate: async (context) => new IngestActor(cluster, budget, context),
  });
}

/** Keeps a pump running for one subject of the events stream. It outlasts their failures, so that it can say what they were. */
class IngestActor implements Actor<IngestProtocol> {
  readonly #name: TableName;
  readonly #quarantine: Quarantine;
  readonly #changed = new Notifier();
  readonly #loop: Promise<void>;
  #pump: Pump | undefined;
  #stream: string | undefined;
  #fault: IngestFault | null = null;
  /** Of the failures since the last progress: when they began, and how many of the latest were of lasting kinds. */
  #failingSince = 0;
  #lasting = 0;
  /** The furthest that any pump has come. A replay of what was done before is no progress. */
  #done = 0;

  constructor(
    private readonly cluster: ClusterContext,
    private readonly budget: IngestBudget,
    private readonly context: ActorContext,
  ) {
    const [database = '', name = ''] = context.path;
    this.#name = { database, name };
    this.#quarantine = new Quarantine(cluster.stores.control, this.#name);
    this.#loop = this.#supervise();
  }

  readonly handlers: Handlers<IngestProtocol> = {
    wake: (request) => {
      this.#stream ??= request?.stream;
      // A stream that is made anew counts from 1 again.
      if (request && request.stream !== this.#stream) this.context.retire();
      else this.#pump?.wake();
      return null;
    },
    drain: async ({ sequence }) => {
      if (this.#done < sequence) await this.#changed.wait(drainWaitMs, this.context.signal);
      if (this.#done >= sequence) return true;
      // An earlier actor may have dealt with everything, or the table may have been dropped.
      const { bus } = this.cluster;
      return (await streamState(bus, eventsStream(bus), bus.subjects.table('events', this.#name))).subjects.size === 0;
    },
    fault: () => this.#fault,
  };

  isBusy(): boolean {
    return this.#pump !== undefined && this.#pump.purged < this.#pump.read;
  }

  async stop(): Promise<void> {
    await this.#loop;
    await this.#quarantine.close(this.isBusy() || this.#fault !== null);
  }

  async #supervise(): Promise<void> {
    const { cluster, budget } = this;
    const { signal } = this.context;
    while (!signal.aborted) {
      const ended = new AbortController();
      const end = (): void => ended.abort(signal.reason);
      setMaxListeners(0, ended.signal);
      signal.addEventListener('abort', end);
      const pump: Pump = new Pump({
        cluster,
        name: this.#name,
        budget,
        quarantine: this.#quarantine,
        signal: ended.signal,
        isFailing: (this.#fault?.attempts ?? 0) >= stuckAfterFailures,
        progressed: () => this.#progressed(pump),
      });
      this.#pump = pump;
      await pump.run().catch((error: unknown) => signal.aborted || this.#failed(MillraceError.from(error)));
      signal.removeEventListener('abort', end);
      ended.abort(new MillraceError('UNAVAILABLE', 'the events are read again'));
      await pause(Math.min(restartDelayMsMax, 10 * 2 ** (this.#fault?.attempts ?? 0)), signal);
    }
  }

  #progressed({ read, done, purged }: Pump): void {
    if (done <= this.#done && purged < read) return;
    [this.#done, this.#fault, this.#lasting] = [Math.max(done, this.#done), null, 0];
    this.#changed.notify();
  }

  #failed(error: MillraceError): void {
    const before = this.#fault;
    if (!before) this.#failingSince = performance.now();
    if (error.code !== before?.error.code) {
      const level = error.retryable ? 'warn' : 'error';
      this.context.logger[level]('events failed, and will be tried again', { table: qualifiedName(this.#name), error });
    }
    metrics.actorFailures.add(1);
    this.#lasting = error.retryable ? 0 : this.#lasting + 1;
    this.#fault = {
      error: error.toBody(),
      since: before?.since ?? this.cluster.clock.now(),
      attempts: (before?.attempts ?? 0) + 1,
      isStuck: this.#lasting >= stuckAfterFailures || performance.now() - this.#failingSince > stuckAfterMs,
    };
    this.#changed.notify();
  }
}
