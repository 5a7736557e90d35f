import { TableRef, TableWriter } from '@millrace/access';
import type { ClusterContext } from '@millrace/cluster';
import { lineageOf, type TableDescriptor } from '@millrace/model';
import { RowMemory } from './row-memory.js';
import { SingleLookups } from './single-lookups.js';
import { SingleWrites } from './single-writes.js';

export interface OpenTable {
  readonly ref: TableRef;
  readonly writer: TableWriter;
  readonly order: SingleWrites['order'];
  readonly writes: SingleWrites;
  readonly lookups: SingleLookups;
}

/** One writer for each table that this gateway has served, so that requests share batches. */
export class OpenTables {
  readonly #byLineage = new Map<string, OpenTable>();
  /** Shared by all tables. */
  readonly rowMemory = new RowMemory();

  constructor(private readonly cluster: ClusterContext) {
    cluster.catalog.onChange(() => {
      for (const [lineage, { ref }] of this.#byLineage) {
        const table = cluster.catalog.peek(ref.table);
        if (!table || lineageOf(table) !== lineage) this.#byLineage.delete(lineage);
      }
    });
  }

  of(table: TableDescriptor): OpenTable {
    let open = this.#byLineage.get(lineageOf(table));
    if (open?.ref.table.id !== table.id) {
      const ref = new TableRef(this.cluster.link, table);
      const { writer = new TableWriter(ref), writes = new SingleWrites(writer, this.rowMemory) } = open ?? {};
      open = { ref, writer, order: writes.order, writes, lookups: new SingleLookups(ref) };
      this.#byLineage.set(lineageOf(table), open);
    }
    return open as OpenTable;
  }
}
