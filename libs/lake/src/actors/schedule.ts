import { type Link, logOffsets, mapBuckets, TableRef } from '@millrace/access';
import { type Bus, type LakeStatus, streamState } from '@millrace/bus';
import { branchOf, type TableDescriptor } from '@millrace/model';
import { lakeSettings } from '@millrace/schema';
import type { Figures, LakeCommand } from '../commands.js';
import { advisedBuckets } from './status.js';

/** A longer tail is tiered before its time, since every query of the table reads it. */
const tailChangesMax = 500_000;
const lookEveryMs = 5000;
const expireAfterCommitMs = 30_000;
const expireEveryMs = 3_600_000;
const checkEveryMs = 3_600_000;
const orphansEveryMs = 6 * 3_600_000;

/** Decides when one table or branch is tiered and tidied. It only remembers, so losing it costs one needless round. */
export class Schedule {
  #tieredAt = Number.NEGATIVE_INFINITY;
  #lookedAt = Number.NEGATIVE_INFINITY;
  #expiredAt = performance.now();
  #sweptAt = performance.now();
  #checkedAt = performance.now();
  #taggedPeriod: number | undefined;
  /** What the last round saw. */
  #tiered: { readonly revision: number; readonly offsets: Figures } | undefined;
  /** Where the logs' streams ended when the lake was last found to have everything. */
  #quietAt: string | undefined;
  #isMeasured = false;
  size: Omit<LakeStatus, 'error'> | undefined;

  constructor(
    private readonly bus: Bus,
    private readonly link: Link,
    private readonly run: (table: TableDescriptor, command: LakeCommand) => Promise<Figures>,
  ) {}

  /** To be called when something else has changed the lake. */
  changed(): void {
    this.#isMeasured = false;
  }

  /** Does what is due. */
  async tend(table: TableDescriptor): Promise<void> {
    const { compacts, expires, snapshotsMax, tagPeriodMs } = lakeSettings(table);
    const startedAt = performance.now();
    if (table.lake?.gap !== undefined || startedAt - this.#checkedAt >= checkEveryMs) {
      await this.run(table, { kind: 'check' });
      this.#checkedAt = startedAt;
    }
    const isDue = await this.#isTieringDue(table);
    if (isDue) {
      this.#tiered = { revision: table.revision, offsets: await this.run(table, { kind: 'tier' }) };
      this.#tieredAt = startedAt;
      if (compacts) await this.run(table, { kind: 'compact', strategy: 'minor' });
    }
    // Any command first finishes the making or deleting of a branch that was cut short.
    if (isDue || !this.#isMeasured || table.lake?.branching !== undefined) {
      this.#isMeasured = true;
      const [bytes = 0, files = 0, largest = 0] = await this.run(table, { kind: 'measure' });
      this.size = { bytes, files, advisedBuckets: advisedBuckets(largest) };
    }
    const period = tagPeriodMs && Math.floor(Date.now() / tagPeriodMs);
    if (period !== undefined && period !== this.#taggedPeriod) await this.run(table, { kind: 'tag-period' });
    this.#taggedPeriod = period;
    const expireAfterMs = !isDue ? expireEveryMs : snapshotsMax === undefined ? expireAfterCommitMs : 0;
    if (expires && startedAt - this.#expiredAt >= expireAfterMs) {
      this.#expiredAt = startedAt;
      await this.run(table, { kind: 'expire' });
    }
    if (branchOf(table) === undefined && startedAt - this.#sweptAt >= orphansEveryMs) {
      this.#sweptAt = startedAt;
      await this.run(table, { kind: 'remove-orphans' });
    }
  }

  /** Rounds start half a freshness apart, which leaves the other half for the round itself. */
  async #isTieringDue(table: TableDescriptor): Promise<boolean> {
    const now = performance.now();
    if (!this.#tiered || table.lake?.seal) return true;
    const gapMs = lakeSettings(table).freshnessMs / 2;
    const isTime = now - this.#tieredAt >= gapMs;
    if (isTime && table.revision !== this.#tiered.revision) return true;
    if (now - this.#lookedAt < Math.min(lookEveryMs, gapMs / 2)) return false;
    this.#lookedAt = now;
    const changes = await this.#untiered(table, this.#tiered.offsets);
    return changes > (isTime ? 0 : tailChangesMax);
  }

  /** The streams are asked first, so that the buckets of a quiet table can stay passive. */
  async #untiered(table: TableDescriptor, offsets: Figures): Promise<number> {
    const { bus } = this;
    const parts = Array.from({ length: table.streams }, (_, part) => bus.subjects.logStream(table.id, part));
    const ends = (await Promise.all(parts.map((stream) => streamState(bus, stream))))
      .map(({ lastSequence }) => lastSequence)
      .join();
    if (ends === this.#quietAt) return 0;
    const ref = new TableRef(this.link, table);
    const heads = await mapBuckets(ref.buckets, async (bucket) => (await logOffsets(ref, bucket)).head);
    const changes = heads.reduce((sum, head, bucket) => sum + Math.abs(head - (offsets[bucket] ?? 0)), 0);
    this.#quietAt = changes === 0 ? ends : undefined;
    return changes;
  }
}
