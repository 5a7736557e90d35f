import type { BucketProtocol, Segment } from '@millrace/bus';
import { batchPruner, rowsAsBatch } from '@millrace/columnar';
import { type DataType, indexesOf, Shape, shapeOf, type TableCodec, typesOf } from '@millrace/model';

/** Rows of fewer bytes than this cost a reader less than their pruning would. */
const prunedRowsBytesMin = 2048;

type Shaper = (segment: Segment) => Segment;

/** Gives segments the form and the columns that a reader asks for. Rows stay rows for one that wants most of each. */
export function segmentShaper(codec: TableCodec, { columns, takesRows }: BucketProtocol['read']['request']): Shaper {
  const shaperOf = (id: number): Shaper => {
    const schema = codec.schemaById(id);
    const keep = columns && indexesOf(schema, columns).filter((index) => index >= 0);
    const prune = keep && batchPruner(typesOf(schema.columns), keep);
    const unwanted = keep ? schema.columns.filter((_, index) => !keep.includes(index)) : [];
    const wantsMost = 2 * unwanted.length < schema.columns.length && unwanted.every(({ type }) => isSmall(type));
    return (segment) => {
      const { asRows, batch } = segment;
      if (!asRows) return prune ? { ...segment, batch: prune(batch) } : segment;
      if (takesRows === true && (wantsMost || (asRows === 'none' && batch.length < prunedRowsBytesMin))) return segment;
      const { asRows: _, ...rest } = segment;
      return { ...rest, batch: rowsAsBatch(schema.columns, { asRows, batch }, keep) };
    };
  };
  const bySchema: Shaper[] = [];
  return (segment) => {
    bySchema[segment.schema] ??= shaperOf(segment.schema);
    return (bySchema[segment.schema] as Shaper)(segment);
  };
}

/** Whether its values take a few bytes at most. */
function isSmall(type: DataType): boolean {
  const shape = shapeOf(type);
  return shape !== Shape.text && shape !== Shape.bytes && shape !== Shape.nested;
}
