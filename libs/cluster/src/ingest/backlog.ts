// The events that wait in the stream, by the table that their subject names.
import { type Bus, streamState } from '@millrace/bus';
import { limits, type TableName } from '@millrace/model';
import { eventsStream } from '../stores/stores.js';

/** Much longer names could not be an actor's subject, and no table has them. */
const subjectNameBytesMax = 2 * limits.nameLengthMax;

/** Where `status` stores a message for a moment, to see whether NATS can. */
export const probeName: TableName = { database: '__probe', name: '__probe' };

export type Backlog = TableName & { readonly events: number };

/** How many events are still in the stream, by the table that their subject names. */
export async function eventBacklog(bus: Bus): Promise<Backlog[]> {
  return (await surveyEvents(bus)).tables;
}

export async function surveyEvents(bus: Bus): Promise<{ stream: string; tables: Backlog[] }> {
  const { subjects, description } = await streamState(bus, eventsStream(bus), bus.subjects.of('events', '>'));
  const probe = bus.subjects.table('events', probeName);
  const tables = [...subjects].flatMap(([subject, events]) =>
    subject === probe ? [] : { ...bus.subjects.tableOf(subject), events },
  );
  return { stream: description, tables };
}

/** A client can publish to a subject with `*` or `>` in it. As a filter, that would take other tables' events too. */
export function hasWildcard({ database, name }: TableName): boolean {
  return [database, name].some((token) => token === '*' || token === '>');
}

export function isAddressable(table: TableName): boolean {
  const { database, name } = table;
  return !hasWildcard(table) && Math.max(Buffer.byteLength(database), Buffer.byteLength(name)) <= subjectNameBytesMax;
}
