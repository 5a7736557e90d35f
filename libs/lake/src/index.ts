export { type LakeCommand, type PartitionPattern, runLakeCommand } from './commands.js';
export type { HistoryCursor, KeyHit, LakeHistory } from './history.js';
export type { StepListener } from './process/lake-process.js';
export { systemFields, systemRows } from './read/system-tables.js';
export { type LakeScan, lakeSql } from './read/union.js';
export { nodeToken } from './stages.js';
export { statusWithLake } from './status.js';
export { checkTierable, noLake, openTiering } from './tiering.js';
