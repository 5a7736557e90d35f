export type { LakeSchema } from './format/schema.js';
export type { Snapshot, SnapshotChoice } from './format/snapshot.js';
export { mainBranch } from './meta/branch.js';
export type * from './requests.js';
export type * from './results.js';
export { PaimonTable } from './table.js';
export { Warehouse } from './warehouse.js';
export { checkLakeTable } from './write/evolve.js';
