import { type Bus, deleteStream, ensureStream } from '@millrace/bus';
import type { TableDescriptor } from '@millrace/model';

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

/** The id of the table that a log stream belongs to. */
export function tableIdOfLog(stream: string): string | undefined {
  return /__log_([0-9a-f]+)_\d+$/.exec(stream)?.[1];
}
