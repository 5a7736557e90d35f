import { mapConcurrently } from '@millrace/async';
import { type Bus, lastMessage, type Problem, streamState } from '@millrace/bus';
import { didYouMean, qualifiedName, quoted, type TableName } from '@millrace/model';
import type { ClusterContext } from '../context.js';
import { rejectedStream } from '../stores/stores.js';
import { type Backlog, hasWildcard, isAddressable, probeName } from './backlog.js';
import { faultOf } from './ingest-actor.js';
import { rejectedAt } from './rejected.js';

/** Events for a table that does not exist count as still coming for this long after the last. */
const strayMs = 10 * 60_000;
const straysMax = 20;
/** One failure may be no more than a change of leader. */
const failuresMin = 2;

/** The tables whose waiting events are getting nowhere. */
export async function stalledEvents(cluster: ClusterContext, backlog: readonly Backlog[]): Promise<Problem[]> {
  const problems = await mapConcurrently(backlog, 256, async (table): Promise<Problem[]> => {
    const place = placeOf(table);
    if (hasWildcard(table)) {
      const message = `${table.events} will wait for ever, since a subject with a wildcard names no table; delete them from the stream`;
      return [{ time: cluster.clock.now(), place, message, isOngoing: true }];
    }
    const fault = isAddressable(table) ? await faultOf(cluster, table) : null;
    if (!fault || fault.attempts < failuresMin) return [];
    const message = `${table.events} cannot be applied: ${fault.error.message}`;
    return [{ time: fault.since, place, message, isOngoing: true }];
  });
  return problems.flat();
}

/** The names that belong to no table and have had events rejected, those with the most first. */
export async function strayEvents({ bus, catalog }: ClusterContext): Promise<Problem[]> {
  const { subjects } = await streamState(bus, rejectedStream(bus), bus.subjects.of('dead', '>'));
  const strays = [...subjects]
    .map(([subject, events]): Backlog => ({ ...bus.subjects.tableOf(subject), events }))
    .filter((table) => isAddressable(table) && !catalog.peek(table) && table.name !== probeName.name)
    .sort((left, right) => right.events - left.events)
    .slice(0, straysMax);
  const names =
    strays.length > 0
      ? catalog
          .tables()
          .filter(({ owner }) => owner === undefined)
          .map(qualifiedName)
      : [];
  const problems = await mapConcurrently(strays, 4, async (table): Promise<Problem[]> => {
    const time = await lastRejection(bus, table);
    if (time === undefined) return [];
    const message = `${table.events} were rejected, since there is no such table${didYouMean(qualifiedName(table), names)}`;
    return [{ time, place: placeOf(table), message, isOngoing: Date.now() - time < strayMs }];
  });
  return problems.flat();
}

async function lastRejection(bus: Bus, table: TableName): Promise<number | undefined> {
  const last = await lastMessage(bus, rejectedStream(bus), bus.subjects.table('dead', table));
  return last && rejectedAt(last.data);
}

function placeOf(table: TableName): string {
  return `events for ${quoted(qualifiedName(table))}`;
}
