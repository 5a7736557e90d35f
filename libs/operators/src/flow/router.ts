import { slotOfName } from '@millrace/bus';
import { bucketHasher, bucketOfHash, type DataType, type Row } from '@millrace/model';
import type { Route } from '../job-plan.js';
import { keyEncoder } from '../state/keys.js';

/** Gives the actor, of `actors`, that a row of `types` goes to. */
export function router(
  types: readonly DataType[],
  { columns, asBuckets }: Route,
  actors: number,
): (row: Row) => number {
  if (actors === 1) return () => 0;
  if (asBuckets) {
    const hash = bucketHasher(
      columns.map((column) => types[column] as DataType),
      columns,
    );
    return (row) => bucketOfHash(hash(row), actors);
  }
  const encode = keyEncoder(types, columns);
  return (row) => slotOfName(encode(row)) % actors;
}
