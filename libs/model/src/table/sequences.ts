import type { ColumnId, TableDefinition } from './table.js';

/** The columns that order a table's writes: those of `sequence.field`, and of every sequence group. */
export function sequenceColumns({ settings: { merge } }: TableDefinition): ColumnId[] {
  return [...merge.sequence, ...merge.groups.flatMap((group) => group.sequence)];
}

/** For how long a table that sets no time keeps the sequence of a delete. */
export const defaultTombstoneTtlDays = 7;

/** 0 is for ever. */
export function tombstoneTtlMsOf({ settings }: TableDefinition): number {
  return settings.tombstoneTtlMs ?? defaultTombstoneTtlDays * 86_400_000;
}
