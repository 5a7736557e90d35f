export { alterTable } from './ddl/alter.js';
export { defineTable } from './ddl/define.js';
export { type DescribeRow, describeHeadings, describeTable, showCreateTable } from './ddl/describe.js';
export { redefineTable, redefinitionFault } from './ddl/redefine.js';
export type * from './ddl/spec.js';
export { lakeSettings } from './options/lake-settings.js';
export { isSameOption } from './options/names.js';
export {
  type PartitionChoice,
  type ReadOptions,
  readOptions,
  type Startup,
  type Travel,
} from './options/read-options.js';
export { parseDuration } from './options/value-types.js';
export { checkNewPartition, partitionPlan, withoutRetention } from './partitions/partition-policy.js';
export { partitionMatcher, partitionName, partitionPattern, partitionValues } from './partitions/partition-values.js';
