export { Buckets } from './bucket-kind.js';
export type { WriterState } from './commit.js';
export type { BucketEnvironment, TableSource } from './environment.js';
export { BucketExtent } from './extent.js';
export { obsoleteSnapshots } from './obsolete-snapshots.js';
export { type BucketPiece, exportBucket, importBucket } from './transfer.js';
