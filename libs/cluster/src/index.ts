export { changeCatalog } from './catalog/catalog-actor.js';
export { objectNotFound } from './catalog/commands.js';
export { droppedLakes, forgetDroppedLake } from './catalog/dropped-lakes.js';
export {
  type CatalogEntry,
  decodeEntry,
  encodeEntry,
  entryKey,
  restoreBarrierKey,
  withoutTransaction,
} from './catalog/entries.js';
export { type NewTable, newTable } from './catalog/new-table.js';
export type { CatalogReplica } from './catalog/replica.js';
export { checkUsedColumns } from './catalog/table-rules.js';
export { createLogs, deleteLogs } from './catalog/table-storage.js';
export { jobWriter, maintainerOf, userWriteRefusal } from './catalog/writers.js';
export { choreKind, perRevision } from './chores.js';
export type { ClusterContext } from './context.js';
export { housekeepingKind, maintainTable } from './housekeeping.js';
export { Deduplicator } from './ingest/deduplicator.js';
export { drainEvents } from './ingest/drain.js';
export * from './ingest/origin.js';
export { readRejected, recordRejected } from './ingest/rejected.js';
export { Member } from './member.js';
export { areNodesUpgraded, upgradeWatch } from './membership/upgrade.js';
export { awaitMirror, awaitRescale } from './rescale/rescaler.js';
export { bucketStatus, clusterStatus } from './status/status.js';
export { clusterIdentity } from './stores/snapshot-store.js';
export {
  type ClusterStores,
  eventIdsStream,
  eventsStream,
  isRestoring,
  openStores,
  rejectedStream,
  restoreKey,
} from './stores/stores.js';
