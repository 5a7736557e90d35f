import { randomUUID } from 'node:crypto';
import { ask } from '@millrace/access';
import type { HostedKind } from '@millrace/actor';
import { mapConcurrently, retrying, throwIfStopped } from '@millrace/async';
import { append, type Bus, lastMessage, purgeSubject, streamState } from '@millrace/bus';
import { type ErrorBody, hasCode, limits, MillraceError, qualifiedName, quoted, type TableName } from '@millrace/model';
import { metrics } from '@millrace/telemetry';
import { choreKind } from '../chores.js';
import type { ClusterContext } from '../context.js';
import { eventsStream } from '../stores/stores.js';
import { sweepIdRecords } from './deduplicator.js';
import { DuplicateWindow } from './duplicate-window.js';
import { type IngestFault, ingestAddress } from './ingest-actor.js';
import { recordRejected } from './rejected.js';
import { Turns } from './turns.js';

const watchEveryMs = 100;
/** A table whose count of events has not changed is woken again after this long. */
const rewakeMs = 1000;
const passThroughMsMax = 120_000;
const drainsInFlightMax = 32;
/** Much longer names could not be an actor's subject, and no table has them. */
const subjectNameBytesMax = 2 * limits.nameLengthMax;

/** Where `status` stores a message for a moment, to see whether NATS can. */
export const probeName: TableName = { database: '__probe', name: '__probe' };

export type Backlog = TableName & { readonly events: number };

/** How many events are still in the stream, by the table that their subject names. */
export async function eventBacklog(bus: Bus): Promise<Backlog[]> {
  return (await surveyEvents(bus)).tables;
}

async function surveyEvents(bus: Bus): Promise<{ stream: string; tables: Backlog[] }> {
  const { subjects, description } = await streamState(bus, eventsStream(bus), bus.subjects.of('events', '>'));
  const probe = bus.subjects.table('events', probeName);
  const tables = [...subjects].flatMap(([subject, events]) => {
    const [, database = '', name = ''] = bus.subjects.tokensOf(subject);
    return subject === probe ? [] : { database, name, events };
  });
  return { stream: description, tables };
}

/** Wakes the ingest actor of every subject that has events, so that a table needs no consumer to hear of them. */
export function backlogWatcherKind(cluster: ClusterContext): HostedKind {
  const { bus, link } = cluster;
  // The kind's name decides its slot, so nodes of every release must agree on it.
  return choreKind('scout', ({ signal }) => {
    // A round does not wait for its wakes, so an actor that is slow to answer delays no other.
    const turns = new Turns(256, watchEveryMs);
    const waking = new Set<string>();
    let woken = new Map<string, { readonly events: number; readonly at: number }>();
    const wake = async (table: TableName, stream: string): Promise<unknown> => {
      throwIfStopped(signal);
      if (isAddressable(table)) return link.caller.call(ingestAddress(table), 'wake', { stream }, 1000);
      return hasWildcard(table) ? undefined : discard(cluster, table, signal);
    };
    const run = async (): Promise<void> => {
      const { stream, tables } = await surveyEvents(bus);
      const [before, now] = [woken, performance.now()];
      woken = new Map();
      for (const table of tables) {
        const name = qualifiedName(table);
        const last = before.get(name);
        const isDue = !waking.has(name) && (last?.events !== table.events || now - last.at > rewakeMs);
        if (isDue || last) woken.set(name, last && !isDue ? last : { events: table.events, at: now });
        if (!isDue) continue;
        waking.add(name);
        void turns
          .run(() => wake(table, stream))
          .catch(() => woken.delete(name))
          .finally(() => waking.delete(name));
      }
    };
    const pending = async (): Promise<[string, number][]> =>
      (await eventBacklog(bus)).map((table) => [qualifiedName(table), table.events]);
    metrics.pendingEvents.observe(pending, signal);
    const window = new DuplicateWindow(cluster);
    return [
      { what: 'looking for events', everyMs: watchEveryMs, firstMs: 0, run },
      { what: "taking over the check of events' ids", everyMs: 5000, firstMs: 0, run: () => window.close() },
      { what: "removing events' lapsed ids", everyMs: 600_000, run: () => sweepIdRecords(bus) },
    ];
  });
}

/**
 * Resolves once every event that NATS had stored before the call has been applied or rejected, apart from those of
 * tables that cannot take them. It then gives an error that names those.
 */
export async function drainEvents(cluster: ClusterContext, signal: AbortSignal): Promise<MillraceError | undefined> {
  const { bus, link } = cluster;
  await passThroughStream(bus, signal);
  const tables = (await retrying({ ...link, signal }, () => eventBacklog(bus))).filter(isAddressable);
  const outcomes = await mapConcurrently(tables, drainsInFlightMax, (table) => drainTable(cluster, table, signal));
  const stuck = tables.filter((_, index) => outcomes[index]).map(qualifiedName);
  const others =
    stuck.length > 1
      ? `; nor can those for ${stuck.slice(1, 10).join(', ')}${stuck.length > 10 ? ' and more' : ''}`
      : '';
  const first = outcomes.find(Boolean);
  return (
    first && new MillraceError(first.code, `the events for ${stuck[0]} cannot be applied: ${first.message}${others}`)
  );
}

/** Gives up only on a failure that comes during the wait, since an earlier one may have been mended. */
async function drainTable(
  cluster: ClusterContext,
  table: TableName,
  signal: AbortSignal,
): Promise<ErrorBody | undefined> {
  const { bus, link } = cluster;
  const last = await retrying({ ...link, signal }, () =>
    lastMessage(bus, eventsStream(bus), bus.subjects.table('events', table)),
  );
  if (!last) return undefined;
  let first: IngestFault | null | undefined;
  while (!(await ask({ ...link, signal }, ingestAddress(table), 'drain', { sequence: last.sequence }, 1000))) {
    const fault = await faultOf(cluster, table);
    if (fault?.isStuck && first && fault.attempts !== first.attempts) return fault.error;
    first ??= fault;
  }
  return undefined;
}

/** Null too if the table's actor does not say at once. */
export function faultOf({ link }: ClusterContext, table: TableName): Promise<IngestFault | null> {
  return link.caller.call(ingestAddress(table), 'fault', null, 1000).catch(() => null);
}

/**
 * A plain publish is stored some time after the server has taken it. This waits behind those by appending a message
 * that the stream will refuse when its turn comes.
 */
async function passThroughStream(bus: Bus, signal: AbortSignal): Promise<void> {
  const never = { 'Nats-Expected-Last-Sequence': String(Number.MAX_SAFE_INTEGER) };
  await retrying({ deadlineMs: passThroughMsMax, signal }, () =>
    append(bus, bus.subjects.of('events', '__sync', '__sync'), new Uint8Array(), never, passThroughMsMax).catch(
      (error: unknown) => {
        if (!hasCode(error, 'VERSION_CONFLICT', 'STORAGE_FULL')) throw error;
      },
    ),
  );
}

/** A client can publish to a subject with `*` or `>` in it. As a filter, that would take other tables' events too. */
export function hasWildcard({ database, name }: TableName): boolean {
  return [database, name].some((token) => token === '*' || token === '>');
}

export function isAddressable(table: TableName): boolean {
  const { database, name } = table;
  return !hasWildcard(table) && Math.max(Buffer.byteLength(database), Buffer.byteLength(name)) <= subjectNameBytesMax;
}

async function discard({ bus, clock }: ClusterContext, table: TableName, signal: AbortSignal): Promise<void> {
  const subject = bus.subjects.table('events', table);
  const error = new MillraceError(
    'INVALID_NAME',
    `the events on ${quoted(subject)} were dropped: its names are too long`,
  );
  const row = { id: randomUUID(), source: 'events', time: clock.now(), error: error.toBody(), payload: '' };
  await recordRejected(bus, { database: '__invalid', name: '__invalid' }, [row], signal);
  await purgeSubject(bus, eventsStream(bus), subject);
}
