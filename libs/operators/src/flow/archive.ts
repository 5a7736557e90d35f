import type { TableRef } from '@millrace/access';
import { type KeyHit, type LakeHistory, runLakeCommand } from '@millrace/lake';
import {
  allPartitions,
  archivedPartitions,
  type Column,
  type PartialRow,
  partitionIdentity,
  TableCodec,
  type Value,
} from '@millrace/model';

/** Finds, for a lookup join, the rows of partitions that the lake alone still has. */
export class Archive {
  /** The newest archived partition that is known to be in the lake in full. */
  #tiered: number | undefined;

  constructor(private readonly history: LakeHistory) {}

  /** The codec with those partitions among its own, for choosing where to look. */
  static widened(codec: TableCodec): TableCodec {
    const partitions = allPartitions(codec.table);
    return partitions === codec.table.partitions ? codec : TableCodec.of({ ...codec.table, partitions });
  }

  /** Hits name their place in `probes`, which are laid out as `codec` and have `parts` sort columns. */
  async find(
    ref: TableRef,
    codec: TableCodec,
    probes: readonly PartialRow[],
    parts: number,
    columns: readonly Column[],
  ): Promise<KeyHit[]> {
    const { table, link } = ref;
    const archived = archivedPartitions(table);
    if (archived.length === 0) return [];
    const isHot = (probe: PartialRow): boolean => codec === ref.codec && codec.partitionOf(probe) !== undefined;
    const cold = probes.flatMap((probe, place) => (isHot(probe) ? [] : [{ probe, place }]));
    const known = new Set(cold.length > 0 ? archived.map(({ values }) => partitionIdentity(values)) : []);
    const wanted = cold.filter(({ probe }) => known.has(partitionIdentity(codec.partitionValues(probe))));
    if (wanted.length === 0) return [];
    const newest = archived.at(-1)?.id;
    if (this.#tiered !== newest) await runLakeCommand(link, table, { kind: 'tier' });
    this.#tiered = newest;
    const indexes = [...codec.partitionIndexes, ...codec.sortIndexes.slice(0, parts)];
    const keys = wanted.map(({ probe }) => indexes.map((index) => probe[index] as Value));
    const keyColumns = indexes.map((index) => codec.column(index).id);
    const hits = await this.history.find(table, { columns, keyColumns, keys }, link.signal);
    return hits.map(([key, row]) => [wanted[key]?.place as number, row]);
  }
}
