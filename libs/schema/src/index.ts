export { alterTable } from './alter.js';
export { type DefinedTable, defineTable } from './define.js';
export { type DescribeRow, describeHeadings, describeTable, showCreateTable } from './describe.js';
export { type LakeSettings, lakeSettings, type SortStrategy } from './lake-settings.js';
export { parseDuration } from './options/value-types.js';
export { checkNewPartition, type PartitionPlan, partitionPlan, withoutRetention } from './partition-policy.js';
export { partitionMatcher, partitionName, partitionPattern, partitionValues } from './partition-values.js';
export {
  type LookupCache,
  type PartitionChoice,
  type ReadOptions,
  readOptions,
  type Startup,
  type Travel,
} from './read-options.js';
export type * from './spec.js';
