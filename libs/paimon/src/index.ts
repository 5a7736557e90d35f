export type { Snapshot, SnapshotChoice } from './format/snapshot.js';
export type { History } from './history/copy.js';
export type * from './requests.js';
export type * from './results.js';
export { checkLakeTable } from './schema/evolve.js';
export type { PaimonTable } from './table.js';
export { Warehouse } from './warehouse.js';
