import { randomUUID } from 'node:crypto';
import { stat } from 'node:fs/promises';
import { hostname, tmpdir } from 'node:os';
import { join } from 'node:path';
import { BucketExtent, type BucketPiece } from '@millrace/bucket';
import type { ClusterStores } from '@millrace/cluster';
import { readLakeLocation, rootPath } from '@millrace/lake';
import { currentGeneration, lakeMark, MillraceError, type TableDescriptor } from '@millrace/model';
import { Warehouse } from '@millrace/paimon';
import { type FileStore, openFileStore } from '@millrace/storage';
import { patiently, type Site } from './site.js';

/** A cluster's lake, opened to copy files and read metadata. Neither needs scratch space, so there is nothing to close. */
export interface Lake {
  readonly store: FileStore;
  readonly warehouse: Warehouse;
}

/** Files that are fetched or stored at once, if each fits one record. */
export const filesAtOnceMax = 16;
export const recordBytesMax = 1024 * 1024;

/** The lake that the site names, or else the one that its nodes have. Without one, the reason. */
export async function findLake(site: Site, { control }: ClusterStores): Promise<Lake | string> {
  if (site.withoutLake) return '--without-lake was given';
  if (site.lake !== undefined) return openLake(site.lake);
  const known = await patiently(site, () => readLakeLocation(control));
  if (!known) return 'no node has said where the lake is';
  try {
    const lake = openLake(known.location);
    const isDirectory = lake.store.localPath('file') !== undefined;
    if (!isDirectory) await lake.store.list('_millrace');
    else if (known.machine !== hostname()) await stat(known.location);
    return lake;
  } catch (error) {
    return `the lake at ${known.location} cannot be reached from here (${MillraceError.from(error).message})`;
  }
}

function openLake(location: string): Lake {
  const store = openFileStore(location);
  return { store, warehouse: new Warehouse(store, { scratchDir: join(tmpdir(), `millrace-${randomUUID()}`) }) };
}

/** A table that is or was tiered, and those of its branches. They share a directory. */
export interface Family {
  readonly root: TableDescriptor;
  readonly members: readonly TableDescriptor[];
}

/** By directory. `tables` may have several generations of one table. */
export function familiesOf(tables: readonly TableDescriptor[]): Map<string, Family> {
  const laked = tables.filter((table) => table.archived && currentGeneration(table) === table);
  const families = new Map(
    laked.filter(({ root }) => !root).map((root) => [rootPath(root), { root, members: [root] }]),
  );
  for (const branch of laked) if (branch.root) families.get(rootPath(branch))?.members.push(branch);
  return families;
}

/** Follows a backup's buckets, to learn how far those of tiered tables reach. */
export class Extents {
  readonly #byGeneration = new Map<string, BucketExtent[]>();
  #open: BucketExtent | undefined;

  begin(table: TableDescriptor | undefined, bucket: number): void {
    this.#open = table?.archived && new BucketExtent(lakeMark);
    if (!table || !this.#open) return;
    const extents = this.#byGeneration.get(table.id) ?? [];
    extents[bucket] = this.#open;
    this.#byGeneration.set(table.id, extents);
  }

  add(piece: BucketPiece): void {
    this.#open?.add(piece);
  }

  /** Of each bucket of one generation. */
  of(generation: string): BucketExtent['offsets'][] {
    return (this.#byGeneration.get(generation) ?? []).map(({ offsets }) => offsets);
  }
}
