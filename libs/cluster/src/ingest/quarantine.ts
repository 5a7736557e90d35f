import { type KeyValueStore, packVersioned, unpackVersioned } from '@millrace/bus';
import { MillraceError, type TableDescriptor, type TableName } from '@millrace/model';
import { crashesProcess } from './dry-run.js';
import type { EventMessage } from './event.js';

/** What a smaller event expands to is bounded well below any node's heap. */
export const screenedBytesMin = 64 * 1024;

const deathsMin = 2;
/** An event that kills is among the first that are read again. If it is not, the next death brings it nearer. */
const dryRunsMax = 16;
const noteFormatVersion = 1;

/**
 * Finds the event that keeps killing nodes. An actor leaves a note before its first large event and removes it when it
 * stops, so the note counts the nodes that have died with such events. That accuses no event, since nodes die for many
 * reasons. It only makes the next actor try its first ones in another process, and an event that crashes that is quarantined.
 */
export class Quarantine {
  readonly #key: string;
  /** Of earlier actors. Undefined until this one has left its note. */
  #deaths: number | undefined;
  #dryRuns = 0;
  /** A quarantined event is read again until it has left the stream. */
  readonly #quarantined = new Set<number>();

  constructor(
    private readonly control: KeyValueStore,
    { database, name }: TableName,
  ) {
    this.#key = `ingest-deaths.${database}.${name}`;
  }

  /** To be awaited before a large event is parsed. Returns why it must be set aside instead, if it must. */
  async screen(table: TableDescriptor, message: EventMessage, signal: AbortSignal): Promise<MillraceError | undefined> {
    this.#deaths ??= await this.#note((deaths) => deaths + 1);
    if (this.#deaths >= deathsMin && this.#dryRuns >= dryRunsMax) {
      await this.#note(() => 1);
      this.#deaths = 0;
    }
    if (this.#deaths >= deathsMin && !this.#quarantined.has(message.sequence)) {
      if (await crashesProcess(table, message, signal)) this.#quarantined.add(message.sequence);
      else this.#dryRuns++;
    }
    if (!this.#quarantined.has(message.sequence)) return undefined;
    const advice = 'send its rows in smaller events, or give the nodes more memory';
    return new MillraceError('LIMIT_EXCEEDED', `the event was set aside, since reading it kills nodes; ${advice}`);
  }

  /** The actor is stopping in good order. With events left, its successor inherits the count that it found. */
  async close(hasEventsLeft: boolean): Promise<void> {
    const deaths = this.#deaths;
    if (deaths !== undefined) await this.#note(() => (hasEventsLeft ? deaths : 0)).catch(() => undefined);
  }

  /** Returns the count before the change. */
  async #note(change: (deaths: number) => number): Promise<number> {
    const { value, revision } = await this.control.get(this.#key);
    const before = value ? unpackVersioned<number>(noteFormatVersion, value, 'a count of deaths') : 0;
    const after = change(before);
    await this.control.replace(this.#key, after > 0 ? packVersioned(noteFormatVersion, after) : undefined, revision);
    return before;
  }
}
