import type { Generation, TableDescriptor } from './table.js';

const derived = new WeakMap<TableDescriptor, Map<string, TableDescriptor>>();

/** Stays the same for as long as the table exists, whatever becomes of its buckets. */
export function lineageOf(table: TableDescriptor): string {
  return table.lineage ?? table.id;
}

export function roleOf(table: TableDescriptor): Generation['role'] {
  return table.generations?.find(({ id }) => id === table.id)?.role ?? 'current';
}

/** The same table with the buckets of generation `id`; undefined once that is gone. */
export function generationOf(table: TableDescriptor, id: string): TableDescriptor | undefined {
  if (id === table.id) return table;
  const generation = table.generations?.find((each) => each.id === id);
  if (!generation) return undefined;
  const siblings = derived.get(table) ?? new Map([[table.id, table]]);
  const { buckets, streams, firstSlot } = generation;
  const sibling = siblings.get(id) ?? { ...table, id, streams, firstSlot, settings: { ...table.settings, buckets } };
  derived.set(table, siblings.set(id, sibling)).set(sibling, siblings);
  return sibling;
}

/** Every generation of a table, oldest first. */
export function generationsOf(table: TableDescriptor): TableDescriptor[] {
  return table.generations?.map(({ id }) => generationOf(table, id) as TableDescriptor) ?? [table];
}

/** The generation that takes writes and answers lookups, or will again once it is no longer frozen. */
export function currentGeneration(table: TableDescriptor): TableDescriptor {
  const current = table.generations?.findLast(({ role }) => role !== 'next');
  return current ? (generationOf(table, current.id) as TableDescriptor) : table;
}

/** The generations that take writes or once did, oldest first. */
export function servingGenerations(table: TableDescriptor): TableDescriptor[] {
  return generationsOf(table).filter((each) => roleOf(each) !== 'next');
}

/** Whether the bucket count is changing. */
export function isRescaling(table: TableDescriptor): boolean {
  return table.generations?.at(-1)?.role === 'next';
}
