import {
  compareValues,
  identityOf,
  MillraceError,
  nulls,
  type Partition,
  parseScalar,
  type Row,
  type TableCodec,
  type Value,
} from '@millrace/model';
import { type PartitionChoice, partitionMatcher } from '@millrace/schema';
import { compilePredicate } from '../expr/compile.js';
import type { Expr } from '../plan.js';

/** A row of the table that has the partition's values, and NULL elsewhere. */
export function partitionRow(codec: TableCodec, { values }: Partition): Row {
  const row = [...nulls(codec.columns.length)];
  codec.partitionIndexes.forEach((index, place) => {
    row[index] = parseScalar(codec.column(index).type, values[place] as string);
  });
  return row;
}

/** The partitions that the `scan.partitions` option leaves. */
export function chosenPartitions(codec: TableCodec, choice: PartitionChoice | undefined): readonly Partition[] {
  const { table, partitionIndexes } = codec;
  if (!choice) return table.partitions;
  if (choice.kind === 'listed') {
    const matchers = choice.specs.map((spec) => partitionMatcher(table, spec));
    return table.partitions.filter(({ values }) => matchers.some((matches) => matches(values)));
  }
  const compared = partitionIndexes.filter(
    (index) => choice.columns.length === 0 || choice.columns.includes(codec.column(index).name),
  );
  const ranks = table.partitions.map((partition) => {
    const row = partitionRow(codec, partition);
    return compared.map((index) => row[index] as Value);
  });
  const descending = new Set(ranks.toSorted((a, b) => compareValues(b, a)).map(identityOf));
  const greatest = [...descending].slice(0, choice.count);
  return table.partitions.filter((_, index) => greatest.includes(identityOf(ranks[index] as Row)));
}

/** Those for which `condition`, over the table's row, may be TRUE. One on which it fails stays, for its rows to fail. */
export function prunedPartitions(codec: TableCodec, partitions: readonly Partition[], condition: Expr): Partition[] {
  const holds = compilePredicate(condition);
  return partitions.filter((partition) => {
    try {
      return holds(partitionRow(codec, partition));
    } catch (error) {
      if (error instanceof MillraceError) return true;
      throw error;
    }
  });
}
