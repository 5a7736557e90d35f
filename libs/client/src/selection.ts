import { type Selection, TableIo } from '@millrace/access';
import { formatScalar, MillraceError, quoted, type TableCodec, valueReader } from '@millrace/model';

/** What a read is narrowed to. The server leaves the rest out. */
export interface ReadOptions {
  readonly columns?: readonly string[] | undefined;
  /** Partitions that agree with any of these objects, each of which gives values for some partition columns. */
  readonly partitions?: readonly Readonly<Record<string, unknown>>[] | undefined;
}

export function selectionOf(codec: TableCodec, { columns, partitions }: ReadOptions): Selection {
  return {
    columns: columns && TableIo.of(codec).columns([...new Set(columns)]),
    partitions: partitions?.map((values) => patternOf(codec, values)),
  };
}

function patternOf(codec: TableCodec, values: Readonly<Record<string, unknown>>): (string | null)[] {
  const columns = codec.partitionIndexes.map((index) => codec.column(index));
  const stranger = Object.keys(values).find((name) => !columns.some((column) => column.name === name));
  if (stranger !== undefined) {
    throw new MillraceError('INVALID_PARTITION', `${quoted(stranger)} is no partition column of ${codec.table.name}`);
  }
  return columns.map(({ name, type }) =>
    Object.hasOwn(values, name) ? formatScalar(type, valueReader({ ...type, notNull: true })(values[name])) : null,
  );
}
