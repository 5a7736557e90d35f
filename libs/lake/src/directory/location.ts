import { hostname } from 'node:os';
import { type KeyValueStore, packVersioned, unpackVersioned } from '@millrace/bus';
import { ignoring } from '@millrace/model';

/** Where a cluster's lake is, as the node that started last has it. It lets `backup` and `restore` find the lake. */
export interface LakeLocation {
  readonly location: string;
  /** On another machine, the same directory need not be the same place. */
  readonly machine: string;
}

const locationKey = 'lake';
const locationFormatVersion = 1;

export async function readLakeLocation(control: KeyValueStore): Promise<LakeLocation | undefined> {
  const { value } = await control.get(locationKey);
  return value && unpackVersioned<LakeLocation>(locationFormatVersion, value, "the lake's location");
}

export async function noteLakeLocation(control: KeyValueStore, location: string): Promise<void> {
  const own = packVersioned(locationFormatVersion, { location, machine: hostname() } satisfies LakeLocation);
  const { value, revision } = await control.get(locationKey);
  if (value && own.equals(value)) return;
  // Another node's word is as good, and a node must start even when there is no room.
  await control.put(locationKey, own, revision).catch(ignoring('VERSION_CONFLICT', 'STORAGE_FULL'));
}
