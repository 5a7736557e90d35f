import type { Actor, ActorContext, Handlers } from '@millrace/actor';
import { pause, serialQueue, throwIfStopped } from '@millrace/async';
import { isHistoryPinned } from '@millrace/bus';
import { type ClusterContext, changeCatalog } from '@millrace/cluster';
import { lineageOf, MillraceError, qualifiedName, type TableDescriptor, type TableName } from '@millrace/model';
import { commandWaitMs, type Figures, type LakeCommand, type TieringProtocol } from '../commands.js';
import type { Hold } from '../gaps/gap.js';
import { Guard } from '../gaps/guard.js';
import type { OrderRunner } from '../process/protocol.js';
import { Schedule } from './schedule.js';
import { isAbandoned } from './staging-tables.js';

const tickMs = 100;
const retryMsMax = 10_000;
const waitingCommandsMax = 64;
/** Outcomes that are kept for senders who did not get them. */
const rememberedMax = 256;
/** These only remove files, which a running backup may yet have to copy. A later round or sweep makes up for them. */
const removals: readonly LakeCommand['kind'][] = ['expire', 'remove-orphans', 'purge'];

interface Tended {
  readonly name: string;
  readonly schedule: Schedule;
  failures: number;
  error?: string | undefined;
  retryAt: number;
  /** How far the last round that this actor ran has got. */
  holds?: readonly Hold[];
}

/** The only writer of one table's directory in the lake. It decides, and lake processes do the work. */
export class TieringActor implements Actor<TieringProtocol> {
  readonly #runs = new Map<string, Promise<Figures>>();
  readonly #guard: Guard;
  readonly #loop: Promise<void>;
  readonly #queue = serialQueue();
  /** By lineage. */
  readonly #tended = new Map<string, Tended>();

  constructor(
    private readonly cluster: ClusterContext,
    private readonly context: ActorContext,
    run: OrderRunner,
    /** The table, its branches and its staging tables. */
    private readonly family: () => readonly TableDescriptor[],
  ) {
    const { signal } = context;
    this.#guard = new Guard(cluster, { ...cluster.link, signal }, (table, command) => run({ table, command }, signal));
    this.#loop = this.#tend();
  }

  readonly handlers: Handlers<TieringProtocol> = {
    run: async ({ id, table, command }) => {
      const run =
        this.#runs.get(id) ??
        this.#enqueue(table, command, true).finally(() => this.#named(table.name)?.schedule.changed());
      this.#runs.set(id, run);
      if (this.#runs.size > rememberedMax) this.#runs.delete(this.#runs.keys().next().value as string);
      const waited = new AbortController();
      try {
        return await Promise.race([run, pause(commandWaitMs, waited.signal).then(() => null)]);
      } catch (error) {
        if (MillraceError.from(error).retryable) this.#runs.delete(id);
        throw error;
      } finally {
        waited.abort();
      }
    },
    holds: ({ name }) => this.#named(name)?.holds ?? [],
    status: ({ name }) => {
      const { schedule, error } = this.#named(name) ?? {};
      if (error === undefined) return schedule?.size ?? null;
      return { bytes: 0, files: 0, advisedBuckets: 1, ...schedule?.size, error };
    },
  };

  isBusy(): boolean {
    return this.#queue.activeCount > 0;
  }

  async stop(): Promise<void> {
    await Promise.all([this.#loop, this.#queue(() => undefined)]);
  }

  #named(name: string): Tended | undefined {
    return [...this.#tended.values()].find((each) => each.name === name);
  }

  #enqueue({ database, name }: TableName, command: LakeCommand, isAsked: boolean): Promise<Figures> {
    if (this.#queue.activeCount + this.#queue.pendingCount >= waitingCommandsMax) {
      throw new MillraceError('OVERLOADED', `${waitingCommandsMax} lake commands wait for ${database}.${name}`);
    }
    return this.#queue(() => this.#carryOut({ database, name }, command, isAsked));
  }

  async #carryOut(table: TableName, command: LakeCommand, isAsked: boolean): Promise<Figures> {
    if (removals.includes(command.kind) && (await isHistoryPinned(this.cluster.bus))) return [0];
    const [state, generation] = [this.#named(table.name), this.cluster.catalog.peek(table)?.id];
    if (state && command.kind === 'accept-loss') state.holds = [];
    const figures = await this.#guard.run(table, command, isAsked);
    // Whatever made tiering fail may have passed.
    if (state && isAsked) state.retryAt = 0;
    if (state && generation && command.kind === 'tier')
      state.holds = figures.flatMap((offset, bucket) => (offset > 0 ? [{ generation, bucket, offset }] : []));
    return figures;
  }

  async #tend(): Promise<void> {
    const { signal, logger } = this.context;
    const link = { ...this.cluster.link, signal };
    const run = (table: TableName, command: LakeCommand): Promise<Figures> => this.#enqueue(table, command, false);
    for (; !signal.aborted; await pause(tickMs, signal)) {
      const family = new Map(this.family().map((table) => [lineageOf(table), table]));
      for (const lineage of this.#tended.keys()) if (!family.has(lineage)) this.#tended.delete(lineage);
      this.#guard.retain([...family.values()].map(({ name }) => name));
      for (const [lineage, table] of family) {
        const state = this.#tended.get(lineage) ?? {
          name: table.name,
          schedule: new Schedule(this.cluster.bus, link, run),
          failures: 0,
          retryAt: 0,
        };
        this.#tended.set(lineage, state);
        if (performance.now() < state.retryAt) continue;
        try {
          throwIfStopped(signal);
          await (table.lake ? state.schedule.tend(table) : this.#dropIfAbandoned(table));
          [state.failures, state.error] = [0, undefined];
        } catch (error) {
          const isWanted = !signal.aborted && this.cluster.catalog.tableById(table.id)?.lake;
          if (isWanted && state.failures === 0)
            logger.warn('tiering failed, and will be tried again', { table: qualifiedName(table), error });
          state.error = MillraceError.from(error).message;
          state.retryAt = performance.now() + Math.min(retryMsMax, tickMs * 2 ** state.failures++);
        }
      }
    }
  }

  async #dropIfAbandoned(table: TableDescriptor): Promise<void> {
    // An overwrite that has begun is finished, even if its statement's node has gone.
    if (this.isBusy() || !isAbandoned(table, this.cluster.peers.members(), Date.now())) return;
    const { database, name } = table;
    await changeCatalog(this.cluster.link, { kind: 'drop-table', table: { database, name }, ifExists: true });
  }
}
