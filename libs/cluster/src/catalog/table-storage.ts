import { type Bus, deleteStream, ensureStream, isHistoryPinned, purgeSubject } from '@millrace/bus';
import { qualifiedName, roleOf, type TableDescriptor } from '@millrace/model';
import type { ClusterContext } from '../context.js';
import { eventsStream, rejectedStream } from '../stores/stores.js';

function partsOf(table: TableDescriptor): number[] {
  return Array.from({ length: table.streams }, (_, part) => part);
}

/** Logs have no age or size limit in JetStream: each bucket trims its own. */
export async function createLogs(bus: Bus, table: TableDescriptor): Promise<void> {
  for (const part of partsOf(table)) {
    const name = bus.subjects.logStream(table.id, part);
    await ensureStream(bus, {
      name,
      subjects: [bus.subjects.of('log', table.id, part, '*')],
      replicas: table.settings.replicas,
    });
  }
}

export async function deleteLogs(bus: Bus, table: TableDescriptor): Promise<void> {
  for (const part of partsOf(table)) await deleteStream(bus, bus.subjects.logStream(table.id, part));
}

/** What this leaves behind after a failure or during a backup, housekeeping removes. */
export async function deleteStorage({ bus, catalog, logger }: ClusterContext, table: TableDescriptor): Promise<void> {
  try {
    if (!(await isHistoryPinned(bus))) await deleteLogs(bus, table);
    // Events and rejected rows go by name, so they belong to whichever table has that now.
    if (table.owner !== undefined || roleOf(table) === 'retired' || roleOf(table) === 'next' || catalog.peek(table))
      return;
    await purgeSubject(bus, eventsStream(bus), bus.subjects.table('events', table));
    await purgeSubject(bus, rejectedStream(bus), bus.subjects.table('dead', table));
  } catch (error) {
    logger.warn('the storage of a dropped table was not all deleted', { table: qualifiedName(table), error });
  }
}

/** The id of the table that a log stream belongs to. */
export function tableIdOfLog(stream: string): string | undefined {
  return /__log_([0-9a-f]+)_\d+$/.exec(stream)?.[1];
}
