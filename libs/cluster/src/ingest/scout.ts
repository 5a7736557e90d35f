import { randomUUID } from 'node:crypto';
import { ask } from '@millrace/access';
import type { HostedKind } from '@millrace/actor';
import { append, type Bus, lastMessage, mapConcurrently, purgeSubject, retrying, streamState } from '@millrace/bus';
import { hasCode, limits, MillraceError, qualifiedName, quoted, type TableName } from '@millrace/model';
import { metrics } from '@millrace/telemetry';
import type { ClusterContext } from '../context.js';
import { choreKind } from '../resident.js';
import { eventsStream } from '../stores.js';
import { ingestAddress } from './ingest-actor.js';
import { recordRejected } from './rejected.js';

const scoutEveryMs = 100;
const passThroughMsMax = 120_000;
const wakesInFlightMax = 32;
/** Much longer names could not be an actor's subject, and no table has them. */
const subjectNameBytesMax = 2 * limits.nameLengthMax;

/** How many events are still in the stream, by the table that their subject names. */
export async function eventBacklog(bus: Bus): Promise<(TableName & { readonly events: number })[]> {
  const { subjects } = await streamState(bus, eventsStream(bus), bus.subjects.of('events', '>'));
  return [...subjects].map(([subject, events]) => {
    const [, database = '', name = ''] = bus.subjects.tokensOf(subject);
    return { database, name, events };
  });
}

/** Wakes the ingest actor of every subject that has events, so that idle tables cost no consumer. */
export function scoutKind(cluster: ClusterContext): HostedKind {
  const { bus, link } = cluster;
  return choreKind('scout', ({ signal }) => {
    const wake = async (table: TableName): Promise<void> => {
      if (isAddressable(table)) await link.caller.call(ingestAddress(table), 'wake', null, 1000).catch(() => undefined);
      else if (!hasWildcard(table)) await discard(cluster, table, signal);
    };
    const pending = async (): Promise<[string, number][]> =>
      (await eventBacklog(bus)).map((table) => [qualifiedName(table), table.events]);
    metrics.pendingEvents.observe(pending, signal);
    const run = async (): Promise<void> =>
      void (await mapConcurrently(await eventBacklog(bus), wakesInFlightMax, wake));
    return [{ what: 'looking for events', everyMs: scoutEveryMs, firstMs: 0, run }];
  });
}

/** Resolves once every event that NATS had stored before the call has been applied or rejected. */
export async function drainEvents({ bus, link }: ClusterContext, signal: AbortSignal): Promise<void> {
  await passThroughStream(bus, signal);
  await mapConcurrently((await eventBacklog(bus)).filter(isAddressable), wakesInFlightMax, async (table) => {
    const last = await lastMessage(bus, eventsStream(bus), bus.subjects.table('events', table));
    for (let isDone = !last; !isDone; ) {
      isDone = await ask({ ...link, signal }, ingestAddress(table), 'drain', { sequence: last?.sequence ?? 0 }, 1000);
    }
  });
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
function hasWildcard({ database, name }: TableName): boolean {
  return [database, name].some((token) => token === '*' || token === '>');
}

function isAddressable(table: TableName): boolean {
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
