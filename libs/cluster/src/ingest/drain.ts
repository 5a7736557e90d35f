import { ask } from '@millrace/access';
import { mapConcurrently, retrying } from '@millrace/async';
import { append, type Bus, lastMessage } from '@millrace/bus';
import { type ErrorBody, ignoring, MillraceError, qualifiedName, type TableName } from '@millrace/model';
import type { ClusterContext } from '../context.js';
import { eventsStream } from '../stores/stores.js';
import { eventBacklog, isAddressable } from './backlog.js';
import { faultOf, type IngestFault, ingestAddress } from './ingest-actor.js';

const passThroughMsMax = 120_000;
const drainsInFlightMax = 32;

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

/**
 * A plain publish is stored some time after the server has taken it. This waits behind those by appending a message
 * that the stream will refuse when its turn comes.
 */
async function passThroughStream(bus: Bus, signal: AbortSignal): Promise<void> {
  const never = { 'Nats-Expected-Last-Sequence': String(Number.MAX_SAFE_INTEGER) };
  await retrying({ deadlineMs: passThroughMsMax, signal }, () =>
    append(bus, bus.subjects.of('events', '__sync', '__sync'), new Uint8Array(), never, passThroughMsMax).catch(
      ignoring('VERSION_CONFLICT', 'STORAGE_FULL'),
    ),
  );
}
