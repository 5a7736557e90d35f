import type { FileStore } from '@millrace/storage';
import { Branch, mainBranch } from './meta/branch.js';
import type { WarehouseOptions } from './requests.js';
import { PaimonTable } from './table.js';
import { Workspace } from './workspace.js';

/** The Paimon tables in one file store. DuckDB is loaded only once rows are read or written. */
export class Warehouse {
  readonly #workspace: Workspace;

  constructor(store: FileStore, options: WarehouseOptions) {
    this.#workspace = new Workspace(store, options);
  }

  /** What a DuckDB must be allowed to read in order to run `LakeRead.sql`. */
  get directories(): string[] {
    return this.#workspace.directories;
  }

  /** `root` lies below the store's; Paimon's catalogs expect `<database>.db/<table>`. Nothing is touched yet. */
  table(root: string, branch = mainBranch): PaimonTable {
    return new PaimonTable(new Branch(this.#workspace, root, branch));
  }

  close(): Promise<void> {
    return this.#workspace.close();
  }
}
