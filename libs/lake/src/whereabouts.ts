import { hostname } from 'node:os';
import { type KeyValueStore, packVersioned, unpackVersioned } from '@millrace/bus';
import { hasCode } from '@millrace/model';

/** Where a cluster's lake is, as the node that started last has it. It lets `backup` and `restore` find the lake. */
export interface Whereabouts {
  readonly location: string;
  /** On another machine, the same directory need not be the same place. */
  readonly machine: string;
}

const whereaboutsKey = 'lake';
const whereaboutsFormatVersion = 1;

export async function readWhereabouts(control: KeyValueStore): Promise<Whereabouts | undefined> {
  const { value } = await control.get(whereaboutsKey);
  return value && unpackVersioned<Whereabouts>(whereaboutsFormatVersion, value, "the lake's location");
}

export async function noteWhereabouts(control: KeyValueStore, location: string): Promise<void> {
  const own = packVersioned(whereaboutsFormatVersion, { location, machine: hostname() } satisfies Whereabouts);
  const { value, revision } = await control.get(whereaboutsKey);
  if (value && own.equals(value)) return;
  // Another node's word is as good, and a node must start even when there is no room.
  await control.put(whereaboutsKey, own, revision).catch((error: unknown) => {
    if (!hasCode(error, 'VERSION_CONFLICT', 'STORAGE_FULL')) throw error;
  });
}
