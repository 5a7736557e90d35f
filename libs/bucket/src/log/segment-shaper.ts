import type { BucketProtocol, Segment } from '@millrace/bus';
import { batchPruner, rowsAsBatch } from '@millrace/columnar';
import { indexesOf, type TableCodec, typesOf } from '@millrace/model';

/** Rows of fewer bytes than this cost a reader less than their pruning would. */
const prunedRowsBytesMin = 2048;

type Shape = (segment: Segment) => Segment;

/** Gives segments the form and the columns that a reader asks for. Rows stay rows for one that wants most of each. */
export function segmentShaper(codec: TableCodec, { columns, takesRows }: BucketProtocol['read']['request']): Shape {
  const shapeOf = (id: number): Shape => {
    const schema = codec.schemaById(id);
    const keep = columns && indexesOf(schema, columns).filter((index) => index >= 0);
    const prune = keep && batchPruner(typesOf(schema.columns), keep);
    const wantsMost = !keep || 2 * keep.length > schema.columns.length;
    return (segment) => {
      const { asRows, batch } = segment;
      if (!asRows) return prune ? { ...segment, batch: prune(batch) } : segment;
      if (takesRows === true && (wantsMost || (asRows === 'none' && batch.length < prunedRowsBytesMin))) return segment;
      const { asRows: _, ...rest } = segment;
      return { ...rest, batch: rowsAsBatch(schema.columns, { asRows, batch }, keep) };
    };
  };
  const bySchema: Shape[] = [];
  return (segment) => {
    bySchema[segment.schema] ??= shapeOf(segment.schema);
    return (bySchema[segment.schema] as Shape)(segment);
  };
}
