export { alterTable } from './alter.js';
export { defineTable } from './define.js';
export { type DescribeRow, describeHeadings, describeTable, showCreateTable } from './describe.js';
export { lakeSettings } from './lake-settings.js';
export { isSameOption } from './options/names.js';
export { parseDuration } from './options/value-types.js';
export { checkNewPartition, partitionPlan, withoutRetention } from './partition-policy.js';
export { partitionMatcher, partitionName, partitionPattern, partitionValues } from './partition-values.js';
export {
  type PartitionChoice,
  type ReadOptions,
  readOptions,
  type Startup,
  type Travel,
} from './read-options.js';
export { redefineTable, redefinitionFault } from './redefine.js';
export type * from './spec.js';
