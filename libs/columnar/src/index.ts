export * from './arrays.js';
export { type BatchCodec, batchCodec } from './batch.js';
export { compressBlock, decompressBlock } from './compression.js';
export { batchPruner } from './prune.js';
export { RowRun } from './row-run.js';
export * from './segment.js';
