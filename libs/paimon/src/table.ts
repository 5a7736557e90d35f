import type { TableDefinition } from '@millrace/model';
import type { FileInfo } from '@millrace/storage';
import { compact } from './compaction/compact.js';
import type { Snapshot, SnapshotChoice } from './format/snapshot.js';
import { createBranch, deleteBranch, fastForward, listBranches, rollback } from './history/branches.js';
import { filesNamedBy, type History, historyFiles } from './history/copy.js';
import { createTag, deleteTag, listTags, renameTag } from './history/tags.js';
import { chooseSnapshot } from './history/travel.js';
import type { Branch } from './meta/branch.js';
import { checkOwn } from './meta/foreign.js';
import { State } from './meta/state.js';
import { listBuckets, listFiles, listPartitions } from './read/listings.js';
import { planScan } from './read/plan.js';
import { openRead } from './read/read.js';
import { discardLost, eraseUnreadable, lostFiles } from './repair/losses.js';
import { reclaim } from './repair/reclaim.js';
import type {
  CommitOptions,
  CompactRequest,
  ExpireRequest,
  ReadRequest,
  ScanRequest,
  WriteRequest,
} from './requests.js';
import type { BranchListing, BucketListing, FileListing, LakeRead, PartitionListing, TagListing } from './results.js';
import { dropTable } from './retention/clean-up.js';
import { expire } from './retention/expire.js';
import { removeOrphans } from './retention/orphans.js';
import { evolve } from './schema/evolve.js';
import type { LakeSchema } from './schema/schema.js';
import { checkVectorsCarryOver } from './schema/vector-option.js';
import { write } from './write/write.js';

/**
 * One branch of a Paimon table. It keeps no state, so any number of processes may read, write, compact, tag and expire
 * at once. Only `rollback`, `reclaim`, `fastForward`, `deleteBranch` and `drop` need the branch's other writers to be still; each
 * can be run again after a crash. A snapshot, tag or branch that does not exist throws VERSION_NOT_FOUND.
 */
export class PaimonTable {
  constructor(private readonly at: Branch) {}

  /** An absolute path or an S3 URL. */
  get location(): string {
    return this.at.location;
  }

  branch(name: string): PaimonTable {
    return new PaimonTable(this.at.sibling(name));
  }

  /** Creates the table, or gives it the definition's columns and options. An outdated definition changes nothing. */
  evolve(definition: TableDefinition): Promise<LakeSchema> {
    return evolve(this.at, definition);
  }

  /** The latest, or the one that a snapshot names. Undefined when the table or branch does not exist. */
  schema(id?: number): Promise<LakeSchema | undefined> {
    return id === undefined ? this.at.latestSchema() : this.at.schema(id);
  }

  schemas(): Promise<LakeSchema[]> {
    return this.at.schemas();
  }

  latest(): Promise<Snapshot | undefined> {
    return this.at.latest();
  }

  /** Throws DATA_DAMAGED if another engine has changed its rows or columns, as reading or following it would. */
  checkOwn(snapshot: Snapshot | undefined): void {
    checkOwn(this.at, snapshot);
  }

  snapshot(choice: SnapshotChoice): Promise<Snapshot> {
    return chooseSnapshot(this.at, choice);
  }

  /** Oldest first. */
  snapshots(): Promise<Snapshot[]> {
    return this.at.snapshots();
  }

  /** Commits one snapshot, even for no changes. A compaction that must make room for it commits its own before. */
  write(request: WriteRequest): Promise<Snapshot> {
    return write(this.at, request);
  }

  /** Undefined when there was nothing to do. */
  compact(request: CompactRequest = {}): Promise<Snapshot | undefined> {
    return compact(this.at, request);
  }

  /** The caller must close the result. */
  read(request: ReadRequest): Promise<LakeRead> {
    return openRead(this.at, request);
  }

  /** With a filter, those that may hold a matching row. Reads only metadata. */
  async files(
    snapshot: Snapshot | undefined,
    scan: Omit<ScanRequest, 'snapshot'> = { columns: [] },
  ): Promise<FileListing[]> {
    const state = await State.load(this.at, snapshot);
    return listFiles(state, planScan(state, scan));
  }

  async partitions(snapshot: Snapshot | undefined): Promise<PartitionListing[]> {
    return listPartitions(await this.files(snapshot));
  }

  async buckets(snapshot: Snapshot | undefined): Promise<BucketListing[]> {
    return listBuckets(await this.files(snapshot));
  }

  /** Throws ALREADY_EXISTS unless `replace` is set. `expire` deletes the tag after `retainMs`. */
  createTag(name: string, snapshot: Snapshot, options: { retainMs?: number; replace?: boolean } = {}): Promise<void> {
    return createTag(this.at, name, snapshot, options);
  }

  renameTag(name: string, newName: string): Promise<void> {
    return renameTag(this.at, name, newName);
  }

  /** False when there was none. */
  deleteTag(name: string): Promise<boolean> {
    return deleteTag(this.at, name);
  }

  /** By name. */
  tags(): Promise<TagListing[]> {
    return listTags(this.at);
  }

  /** Erases later snapshots and their tags. Gives the snapshot that is now the latest. */
  rollback(choice: SnapshotChoice): Promise<Snapshot> {
    return rollback(this.at, choice);
  }

  /** Erases the snapshots and schemas by which other engines have changed the branch, and counts them. */
  reclaim(): Promise<{ snapshots: number; schemas: number }> {
    return reclaim(this.at);
  }

  /** It starts with the data of a tag of this branch, or else empty. Throws ALREADY_EXISTS. */
  createBranch(name: string, tag?: string): Promise<void> {
    return createBranch(this.at, name, tag);
  }

  /** False when there was none. */
  deleteBranch(name: string): Promise<boolean> {
    return deleteBranch(this.at.sibling(name));
  }

  /** By name, without main. */
  branches(): Promise<BranchListing[]> {
    return listBranches(this.at);
  }

  /** Throws if `fastForward` would make other engines misread what main keeps of its history. */
  checkFastForward(name: string): Promise<void> {
    return checkVectorsCarryOver(this.at.sibling(name));
  }

  /** Main takes the snapshots, tags and schema of a branch, and loses its own from the branch's first snapshot on. */
  fastForward(name: string): Promise<Snapshot> {
    return fastForward(this.at.sibling(name));
  }

  /** Removes old snapshots, tags past their time, and the files that only they needed. Gives the count of snapshots. */
  expire(request: ExpireRequest): Promise<number> {
    return expire(this.at, request);
  }

  /**
   * Removes the files that no branch, tag or lease needs, and gives their paths. `olderThanMs` is a time before the
   * start of any write that may still be running.
   */
  removeOrphans(olderThanMs: number): Promise<string[]> {
    return removeOrphans(this.at, olderThanMs);
  }

  /** The files of the schemas, snapshots and tags of all branches, by their paths below the table's root. */
  historyFiles(): Promise<FileInfo[]> {
    return historyFiles(this.at);
  }

  /**
   * The other files that belong in a copy of the table: those that `history` needs, which must be there, and those of
   * other engines. Without a history, all that there are.
   */
  filesNamedBy(history: History | undefined): Promise<FileInfo[]> {
    return filesNamedBy(this.at, history);
  }

  /** The paths of the files that a snapshot needs, and that are missing or have another size. It lists the whole table. */
  lostFiles(snapshot: Snapshot | undefined): Promise<string[]> {
    return lostFiles(this.at, snapshot);
  }

  /** Erases the latest snapshots for as long as their manifests or schemas are lost. */
  eraseUnreadable(): Promise<void> {
    return eraseUnreadable(this.at);
  }

  /** Commits a snapshot without the data files of the latest that are lost, or whose deletion vectors are. */
  discardLost(options: CommitOptions): Promise<Snapshot> {
    return discardLost(this.at, options);
  }

  /** Removes every file of the table, in all its branches. */
  drop(): Promise<void> {
    return dropTable(this.at);
  }
}
