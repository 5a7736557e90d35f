import { createHash } from 'node:crypto';
import { mapConcurrently } from '@millrace/async';
import { holdLake } from '@millrace/bus';
import type { ClusterStores } from '@millrace/cluster';
import { type Checkpoint, gapIn, paimonOf, readOwner, rootOf, rootPath, tipOf } from '@millrace/lake';
import { hasCode, MillraceError, qualifiedName, type TableDescriptor } from '@millrace/model';
import type { History } from '@millrace/paimon';
import type { FileInfo } from '@millrace/storage';
import { type Cut, readCatalog, takeCut } from './cut.js';
import { holdsIn } from './fit.js';
import type { FileRecord } from './format.js';
import { type Extents, type Family, familiesOf, filesAtOnceMax, type Lake, recordBytesMax } from './lake.js';
import { patiently, type Site } from './site.js';
import type { Spool } from './spool.js';

/** One table's directory at the moment of the cut. */
interface Directory {
  readonly family: Family;
  /** That of each member. */
  readonly checkpoints: readonly (Checkpoint | undefined)[];
  /** What the cluster, or a look at the table's tip, has found wrong. Such a table is copied as it is. */
  readonly damage: string | undefined;
  /** Undefined if the directory is not this table's. */
  readonly history: (() => Promise<History>) | undefined;
}

const attemptsMax = 10;
const tablesAtOnceMax = 8;

/** The lake as it was at a cut of the cluster. History must stay pinned until it has been copied. */
export class LakeCut {
  private constructor(
    private readonly site: Site,
    private readonly lake: Lake,
    readonly cut: Cut,
    private readonly directories: readonly Directory[],
  ) {}

  /**
   * Two listings of the lake's history that agree show it as it was at the cut between them. Asking the nodes to hold
   * the lake makes that likely. Writes to the buckets wait only for the cut.
   */
  static async take(site: Site, stores: ClusterStores, lake: Lake, spool: Spool): Promise<LakeCut> {
    const hold = await holdLake(site.bus);
    try {
      for (let attempt = 0; attempt < attemptsMax; attempt++) {
        const before = await digestsOf(lake, (await patiently(site, () => readCatalog(stores))).tables);
        const cut = await takeCut(site, stores);
        const directories: Directory[] = [];
        for (const family of familiesOf(cut.tables).values()) directories.push(await capture(lake, family, spool));
        const after = await digestsOf(lake, cut.tables);
        if ([...after].every(([path, digest]) => digest === before.get(path)))
          return new LakeCut(site, lake, cut, directories);
      }
    } finally {
      hold.unsubscribe();
    }
    throw new MillraceError('UNAVAILABLE', `the lake at ${lake.store.location} did not come to rest for the backup`);
  }

  get location(): string {
    return this.lake.store.location;
  }

  /** Whether there are tiered tables, and the lake has a directory for none of them. */
  get isStrange(): boolean {
    return this.directories.length > 0 && this.directories.every(({ history }) => !history);
  }

  /** In each directory, the schemas come first and the snapshots after the files that they name. */
  async *records(): AsyncGenerator<FileRecord> {
    for (const { family, damage, history: load } of this.directories) {
      const { root } = family;
      if (damage) this.site.notify?.(`the lake's files of ${qualifiedName(root)} are copied as they are: ${damage}`);
      if (!load) continue;
      const [directory, history] = [rootPath(root), await load()];
      const whole = (isSchema: boolean): FileRecord[] =>
        history
          .filter(([path]) => path.startsWith('schema/') === isSchema)
          .map(([path, data]) => ({ kind: 'lake', directory, path, data, isLast: true }));
      yield* whole(true);
      const files = await paimonOf(this.lake.warehouse, root).filesNamedBy(damage ? undefined : history);
      yield* this.#contents(directory, files);
      yield* whole(false);
    }
  }

  /** Says where the lake lacks what the buckets took it to have. */
  mismatch(extents: Extents, cluster: string): string | undefined {
    for (const { family, checkpoints, damage } of this.directories) {
      for (const [index, table] of damage ? [] : family.members.entries()) {
        const gap = table.lake && gapIn(table, checkpoints[index], holdsIn(extents, table), cluster);
        if (gap) return `the lake at ${this.location} does not match ${qualifiedName(table)}: ${gap}`;
      }
    }
    return undefined;
  }

  async *#contents(directory: string, files: readonly FileInfo[]): AsyncGenerator<FileRecord> {
    const { store } = this.lake;
    const small = files.filter(({ bytes }) => bytes <= recordBytesMax);
    const fetch = async ({ name: path }: FileInfo): Promise<FileRecord> => {
      const chunks: Uint8Array[] = [];
      for await (const chunk of store.get(`${directory}/${path}`)) chunks.push(chunk);
      return { kind: 'lake', directory, path, data: Buffer.concat(chunks), isLast: true };
    };
    for (let from = 0; from < small.length; from += filesAtOnceMax)
      yield* await Promise.all(
        small.slice(from, from + filesAtOnceMax).map((file) => patiently(this.site, () => fetch(file))),
      );
    for (const { name: path } of files.filter(({ bytes }) => bytes > recordBytesMax)) {
      for await (const data of store.get(`${directory}/${path}`))
        yield { kind: 'lake', directory, path, data, isLast: false };
      yield { kind: 'lake', directory, path, data: new Uint8Array(), isLast: true };
    }
  }
}

/** For each directory, a digest of its owner and of the names, sizes and times of its history. */
async function digestsOf({ store, warehouse }: Lake, tables: readonly TableDescriptor[]): Promise<Map<string, string>> {
  const digestOf = async ([path, { root }]: [string, Family]): Promise<[string, string]> => {
    const listing = await Promise.all([readOwner(store, root), paimonOf(warehouse, root).historyFiles()]);
    return [path, createHash('sha256').update(JSON.stringify(listing)).digest('base64')];
  };
  return new Map(await mapConcurrently([...familiesOf(tables)], tablesAtOnceMax, digestOf));
}

async function capture({ store, warehouse }: Lake, family: Family, spool: Spool): Promise<Directory> {
  const { root, members } = family;
  let damage = members.find(({ lake }) => lake?.gap !== undefined)?.lake?.gap;
  const checkpointOf = (table: TableDescriptor): Promise<Checkpoint | undefined> =>
    tipOf(paimonOf(warehouse, table), table).then(
      ({ checkpoint }) => checkpoint,
      (error: unknown) => {
        if (!hasCode(error, 'DATA_DAMAGED')) throw error;
        damage ??= (error as Error).message;
        return undefined;
      },
    );
  const checkpoints = await mapConcurrently(members, filesAtOnceMax, checkpointOf);
  if (!checkpoints.some(Boolean) && (await readOwner(store, root))?.lineage !== rootOf(root))
    return { family, checkpoints, damage, history: undefined };
  // A file that has gone by now makes the second listing differ.
  const read = async ({ name }: FileInfo): Promise<History[number]> => [
    name,
    (await store.read(`${rootPath(root)}/${name}`)) ?? Buffer.alloc(0),
  ];
  const history: History = await mapConcurrently(await paimonOf(warehouse, root).historyFiles(), filesAtOnceMax, read);
  return { family, checkpoints, damage, history: await spool.put(history) };
}
