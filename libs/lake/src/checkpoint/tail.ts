import { type Link, mapBuckets, readLog, type Selection, TableRef } from '@millrace/access';
import {
  allPartitions,
  archivedPartitions,
  type Change,
  ChangeKind,
  currentGeneration,
  generationOf,
  type Handover,
  isKeyTable,
  isLocked,
  type LakeLock,
  type Row,
  type TableDescriptor,
} from '@millrace/model';
import { generationChain, settledLock } from '../descriptors.js';
import type { Hold } from '../gaps/gap.js';
import type { Checkpoint } from './checkpoint.js';

/** Changes of one bucket that the lake lacks. */
interface Span {
  readonly bucket: number;
  readonly from: number;
  readonly until: number;
}

/** The part of the tail that lies in one generation of buckets. */
export interface Leg {
  readonly ref: TableRef;
  readonly spans: readonly Span[];
  /** Where the tail goes on, unless this is the last leg. */
  readonly handover: Handover | undefined;
}

export interface Tail {
  /** At least as new as every change in the legs. */
  readonly table: TableDescriptor;
  readonly legs: readonly Leg[];
  /** The log does not reach back to the checkpoint, so a key table's rows must come from its buckets. */
  readonly hasGap: boolean;
  /** Of the buckets in the legs. */
  readonly holds: readonly Hold[];
}

/** Pages of the log that are fetched at once. */
const readsAtOnceMax = 4;

/**
 * What the log holds beyond a checkpoint, up to where it ends now. `buckets` narrows that to some of the current ones.
 * Undefined if the table's lock or buckets have changed since `table`, when the checkpoint must be read again.
 */
export async function tailAfter(
  link: Link,
  table: TableDescriptor,
  checkpoint: Checkpoint | undefined,
  buckets?: readonly number[],
): Promise<Tail | undefined> {
  const lock = settledLock(table);
  const isVoid = lock !== undefined && !lock.partitions;
  const handovers = isVoid ? [] : (table.lake?.handovers ?? []);
  const chain = isVoid ? [table.id] : generationChain(table);
  const first = checkpoint && !isVoid ? chain.indexOf(checkpoint.generation) : 0;
  let hasGap = first < 0 || (!checkpoint && isKeyTable(table) && archivedPartitions(table).length === 0);
  let offsets = first < 0 ? undefined : checkpoint?.offsets;
  let revision = table.revision;
  const legs: Leg[] = [];
  const holds: Hold[] = [];
  for (const id of chain.slice(first)) {
    const ref = new TableRef(link, generationOf(table, id) as TableDescriptor);
    const handover = handovers.find(({ from }) => from === id);
    const spanOf = async (bucket: number): Promise<Span> => {
      const reply = await ref.ask(bucket, 'offsets', { revision: table.revision });
      revision = Math.max(revision, reply.revision);
      if (reply.tiered !== undefined) holds.push({ generation: id, bucket, offset: reply.tiered, start: reply.start });
      const until = handover?.ends[bucket] ?? reply.head;
      const wanted = isVoid ? until : (offsets?.[bucket] ?? 0);
      const from = Math.min(Math.max(wanted, reply.start), until);
      hasGap ||= from !== wanted;
      return { bucket, from, until };
    };
    const asked = !handover && buckets?.length ? buckets : ref.buckets;
    legs.push({ ref, handover, spans: await mapBuckets(asked, spanOf) });
    offsets = handover?.starts;
  }
  const latest = (await (legs.at(-1) as Leg).ref.reach(revision)).table;
  const isSame = latest.lake?.epoch === table.lake?.epoch && currentGeneration(latest).id === table.id;
  return isSame ? { table: latest, legs, holds, hasGap: hasGap && !isVoid } : undefined;
}

export function changeCount(spans: readonly Span[]): number {
  return spans.reduce((count, { from, until }) => count + until - from, 0);
}

/** The changes of a leg without old images, each bucket's in order. Those to partitions under `lock` are left out. */
export async function* changesOf(
  { ref, spans }: Pick<Leg, 'ref' | 'spans'>,
  selection: Selection,
  lock: LakeLock | undefined,
): AsyncGenerator<Change[]> {
  const { table } = ref;
  const locked = allPartitions(table).filter(({ values }) => isLocked(lock, values));
  const skipped = new Set(locked.map(({ id }) => id));
  const waiting = spans.filter(({ from, until }) => from < until);
  while (waiting.length > 0) {
    const taken = waiting.splice(0, readsAtOnceMax);
    const pages = await Promise.all(
      taken.map(({ bucket, from, until }) => readLog(ref, bucket, from, { ...selection, until, archived: true })),
    );
    for (const [index, { blocks, next }] of pages.entries()) {
      const span = taken[index] as Span;
      if (next < span.until) waiting.unshift({ ...span, from: next });
      const changes: Change[] = [];
      for (const { rows, kinds, partition } of blocks) {
        for (let at = skipped.has(partition) ? rows.length : 0; at < rows.length; at++) {
          const kind = kinds?.[at] ?? ChangeKind.insert;
          if (kind !== ChangeKind.updateBefore) changes.push({ kind, row: rows[at] as Row });
        }
      }
      yield changes;
    }
  }
}

export function inserts(rows: readonly Row[]): Change[] {
  return rows.map((row) => ({ kind: ChangeKind.insert, row }));
}
