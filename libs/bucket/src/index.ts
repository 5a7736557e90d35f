export { Buckets } from './bucket-kind.js';
export type { BucketEnvironment, TableSource } from './environment.js';
export type { WriterState } from './log/commit.js';
export { BucketExtent } from './upkeep/extent.js';
export { obsoleteSnapshots } from './upkeep/obsolete-snapshots.js';
export { type BucketPiece, exportBucket, importBucket } from './upkeep/transfer.js';
