import { checkNotForeign, gapAtTip, paimonOf, readOwner, rootOf, writeOwner } from '@millrace/lake';
import { MillraceError, qualifiedName, type TableDescriptor } from '@millrace/model';
import { holdsIn } from './fit.js';
import type { FileRecord } from './format.js';
import { type Extents, type Family, familiesOf, filesAtOnceMax, type Lake } from './lake.js';

/** What a backup says of the lake. */
export interface LakeContents {
  /** The directories whose files it holds, each with the paths of its tags. */
  readonly directories: ReadonlyMap<string, readonly string[]>;
  readonly extents: Extents;
}

/** The owner of a directory while it is being filled. Nodes take that for a stranger, and leave it alone. */
const unfinished = { cluster: 'restore', lineage: 'restore' };

/** Puts a backup's files into a lake. It never changes a directory that has snapshots of its own. */
export class LakeRestore {
  /** Tables whose directories are left as they are, although the backup has their files. */
  readonly kept: TableDescriptor[] = [];
  readonly #wanted = new Map<string, TableDescriptor>();
  #filling: TableDescriptor | undefined;
  readonly #writes: Promise<void>[] = [];

  constructor(
    private readonly lake: Lake,
    /** The identity of the restored cluster. */
    private readonly cluster: string,
  ) {}

  /** Chooses the directories to fill, and throws if one of the others does not fit the backup. It writes nothing. */
  async plan(
    tables: readonly TableDescriptor[],
    { directories, extents }: LakeContents,
    checksKept: boolean,
  ): Promise<void> {
    for (const [directory, family] of familiesOf(tables)) {
      const tags = directories.get(directory);
      if (tags && (await this.#isFree(family.root))) this.#wanted.set(directory, family.root);
      else {
        if (checksKept) await this.#checkFits(family, tags, extents);
        if (tags) this.kept.push(family.root);
      }
    }
  }

  /** Takes the first record of a file. `next` gives the following ones. */
  async put(first: FileRecord, next: () => Promise<FileRecord>): Promise<void> {
    const table = this.#wanted.get(first.directory);
    if (table !== this.#filling) await this.#turnTo(table);
    if (!table) return;
    const [{ store }, name] = [this.lake, `${first.directory}/${first.path}`];
    const chunks = async function* (): AsyncGenerator<Uint8Array> {
      for (let record = first; ; record = await next()) {
        yield record.data;
        if (record.isLast) return;
      }
    };
    if (!first.isLast) return store.put(name, chunks());
    const written = store.put(name, first.data);
    // A failure is thrown when its turn comes.
    written.catch(() => undefined);
    if (this.#writes.push(written) >= filesAtOnceMax) await this.#writes.shift();
  }

  finish(): Promise<void> {
    return this.#turnTo(undefined);
  }

  async #turnTo(table: TableDescriptor | undefined): Promise<void> {
    const { store, warehouse } = this.lake;
    await Promise.all(this.#writes.splice(0));
    if (this.#filling)
      await writeOwner(store, this.#filling, { cluster: this.cluster, lineage: rootOf(this.#filling) });
    this.#filling = table;
    if (!table) return;
    await writeOwner(store, table, unfinished);
    await paimonOf(warehouse, table).drop();
  }

  /** Whether the directory holds nothing that anybody could miss. */
  async #isFree(table: TableDescriptor): Promise<boolean> {
    const { store, warehouse } = this.lake;
    if ((await readOwner(store, table))?.cluster === unfinished.cluster) return true;
    await this.#checkNotForeign(table);
    return !(await paimonOf(warehouse, table).historyFiles()).some(({ name }) => /(^|\/)(snapshot|tag)\//.test(name));
  }

  #checkNotForeign(table: TableDescriptor): Promise<void> {
    return checkNotForeign(this.lake.store, table, { cluster: this.cluster, lineage: rootOf(table) });
  }

  async #checkFits({ root, members }: Family, tags: readonly string[] | undefined, extents: Extents): Promise<void> {
    const { store, warehouse } = this.lake;
    const refuse = (table: TableDescriptor, why: string): never => {
      const remedy = tags
        ? "give an empty one, which gets the backup's own files"
        : 'the backup holds no files of that table, so give a copy of the lake from the time of the backup';
      const fault = `the lake at ${store.location} does not match the backup of ${qualifiedName(table)}: ${why}`;
      throw new MillraceError('DATA_DAMAGED', `${fault}; ${remedy}`);
    };
    // A copy of the lake may have left the owner's file out. The snapshots then tell whose the directory is.
    if (root.lake && (await readOwner(store, root))) await this.#checkNotForeign(root);
    for (const table of members.filter(({ lake }) => lake && lake.gap === undefined)) {
      const why = await gapAtTip(paimonOf(warehouse, table), table, holdsIn(extents, table));
      if (why) refuse(table, why);
    }
    const found = new Set(tags?.length ? (await paimonOf(warehouse, root).historyFiles()).map(({ name }) => name) : []);
    const missing = tags?.find((path) => !found.has(path));
    if (missing) refuse(root, `it lacks ${missing}`);
  }
}
