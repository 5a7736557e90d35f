import { randomUUID } from 'node:crypto';
import type { HostedKind } from '@millrace/actor';
import { throwIfStopped } from '@millrace/async';
import { purgeSubject } from '@millrace/bus';
import { MillraceError, qualifiedName, quoted, type TableName } from '@millrace/model';
import { metrics } from '@millrace/telemetry';
import { choreKind } from '../chores.js';
import type { ClusterContext } from '../context.js';
import { eventsStream } from '../stores/stores.js';
import { eventBacklog, hasWildcard, isAddressable, surveyEvents } from './backlog.js';
import { sweepIdRecords } from './deduplicator.js';
import { DuplicateWindow } from './duplicate-window.js';
import { ingestAddress } from './ingest-actor.js';
import { recordRejected } from './rejected.js';
import { Turns } from './turns.js';

const watchEveryMs = 100;
/** A table whose count of events has not changed is woken again after this long. */
const rewakeMs = 1000;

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
