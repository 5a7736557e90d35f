// A note of each tiered table that is dropped, until its files in the lake are gone. Only a note lets a sweep remove
// files: a table that the catalog merely lacks, as when NATS has been put back to an earlier day, may be wanted again.

import { type KeyValueStore, packVersioned, unpackVersioned } from '@millrace/bus';
import { ignoring, type TableName } from '@millrace/model';

export interface DroppedLake extends TableName {
  readonly time: number;
}

const droppedFormatVersion = 1;
const keyPrefix = 'dropped-lake.';

const keyOf = ({ database, name }: TableName): string => `${keyPrefix}${database}.${name}`;

/** To be called before the drop. That must work even when JetStream is full, so it then goes without a note. */
export async function noteDroppedLake(
  control: KeyValueStore,
  { database, name }: TableName,
  time: number,
): Promise<void> {
  const key = keyOf({ database, name });
  const value = packVersioned(droppedFormatVersion, { database, name, time } satisfies DroppedLake);
  await control.put(key, value, (await control.get(key)).revision).catch(ignoring('STORAGE_FULL'));
}

export async function droppedLakes(control: KeyValueStore): Promise<DroppedLake[]> {
  return (await control.entries(await control.latestRevision()))
    .filter(([key]) => key.startsWith(keyPrefix))
    .map(([, value]) => decoded(value));
}

/** Leaves a note that is newer than `time`, which is of a later table with the same name. */
export async function forgetDroppedLake(control: KeyValueStore, table: TableName, time: number): Promise<void> {
  const { key, value, revision } = await control.get(keyOf(table));
  if (!value || decoded(value).time > time) return;
  await control.delete(key, revision).catch(ignoring('VERSION_CONFLICT'));
}

function decoded(value: Uint8Array): DroppedLake {
  return unpackVersioned(droppedFormatVersion, value, 'the note of a dropped table');
}
