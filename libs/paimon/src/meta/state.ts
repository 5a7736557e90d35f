import { groupBy, mapAtOnce } from '../collections.js';
import type { EntryRecord, IndexRecord, ListRecord, VectorRange } from '../format/avro.js';
import { bucketIdOf, type DataFile, dataFileOf } from '../format/data-file.js';
import { decodeVector, type Vector } from '../format/deletion-vectors.js';
import type { Snapshot } from '../format/snapshot.js';
import type { LakeSchema } from '../schema/schema.js';
import type { Branch } from './branch.js';
import { checkOwn } from './foreign.js';
import { manifestsOf, netEntries, readRecords, readShared } from './manifests.js';

export const indexPath = (name: string): string => `index/${name}`;

const described = new WeakMap<EntryRecord, DataFile>();

export async function dataFilesOf(at: Branch, entries: readonly EntryRecord[]): Promise<DataFile[]> {
  const schemas = new Map<number, LakeSchema>();
  const files: DataFile[] = [];
  for (const entry of entries) {
    let file = described.get(entry);
    if (!file) {
      const schema = schemas.get(entry._FILE._SCHEMA_ID) ?? (await at.schema(entry._FILE._SCHEMA_ID));
      schemas.set(schema.id, schema);
      file = dataFileOf(entry, schema);
      described.set(entry, file);
    }
    files.push(file);
  }
  return files;
}

export async function indexesOf(at: Branch, snapshot: Snapshot | undefined): Promise<IndexRecord[]> {
  return snapshot?.indexManifest ? readRecords(at, 'index', snapshot.indexManifest) : [];
}

/** The files of a snapshot, or of a table that has none yet. */
export class State {
  /** By bucket id. */
  readonly filesByBucket: ReadonlyMap<string, readonly DataFile[]>;
  /** By bucket id. */
  readonly indexes: ReadonlyMap<string, IndexRecord>;
  readonly #ranges: ReadonlyMap<string, VectorRange>;

  static async load(at: Branch, snapshot: Snapshot | undefined): Promise<State> {
    if (!snapshot) return new State(at, undefined, undefined, [], [], []);
    checkOwn(at, snapshot);
    const [schema, manifests, indexes] = await Promise.all([
      at.schema(snapshot.schemaId),
      manifestsOf(at, snapshot),
      indexesOf(at, snapshot),
    ]);
    return new State(at, snapshot, schema, manifests, await dataFilesOf(at, await netEntries(at, manifests)), indexes);
  }

  private constructor(
    readonly at: Branch,
    readonly snapshot: Snapshot | undefined,
    readonly schema: LakeSchema | undefined,
    readonly manifests: readonly ListRecord[],
    readonly files: readonly DataFile[],
    indexes: readonly IndexRecord[],
  ) {
    this.filesByBucket = groupBy(files, ({ bucketId }) => bucketId);
    this.indexes = new Map(indexes.map((index) => [bucketIdOf(index), index]));
    this.#ranges = new Map(
      indexes.flatMap((index) => index._DELETIONS_VECTORS_RANGES.map((range) => [range.f0, range])),
    );
  }

  maskedRows(file: DataFile): number {
    return this.#ranges.get(file.name)?._CARDINALITY ?? 0;
  }

  /** By file name, for those of the files that have one. The caller may change them. */
  async vectors(files: readonly DataFile[]): Promise<Map<string, Vector>> {
    const masked = groupBy(
      files.filter(({ name }) => this.#ranges.has(name)),
      ({ bucketId }) => bucketId,
    );
    const vectors = new Map<string, Vector>();
    await mapAtOnce(masked, async ([bucketId, members]) => {
      const bytes = await readShared(this.at, indexPath((this.indexes.get(bucketId) as IndexRecord)._FILE_NAME));
      for (const { name } of members) vectors.set(name, decodeVector(bytes, this.#ranges.get(name) as VectorRange));
    });
    return vectors;
  }

  /** Whether a key table's bucket is one run in which every row counts. */
  isSettled(files: readonly DataFile[]): boolean {
    return files.every(
      (file) => file.level === files[0]?.level && file.entry._FILE._DELETE_ROW_COUNT + this.maskedRows(file) === 0,
    );
  }

  /** Whether a bucket may hold rows that are superseded and not masked. */
  needsMerge(files: readonly DataFile[]): boolean {
    return this.schema !== undefined && this.schema.key.length > 0 && !this.schema.hasVectors && !this.isSettled(files);
  }
}
