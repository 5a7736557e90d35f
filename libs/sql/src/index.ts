export type { DuckDbForm } from './aggregates/define.js';
export { checkCollected, compareRows, type Fold } from './aggregates/folds.js';
export {
  type DistinctValues,
  type Gatherer,
  orderOf,
  type SortedValues,
  type Summary,
} from './aggregates/job-state.js';
export {
  aggregateFunctions,
  aggregateOf,
  foldFactory,
  jobStateOf,
  rowArgumentsOf,
  windowFunctionsByName,
} from './aggregates/registry.js';
export {
  type BindOptions,
  type SqlCatalog,
  type ViewDefinition,
  virtualFields,
} from './bind/catalog.js';
export { bindQuery, bindView, checkTableExpressions, evaluateArgument } from './bind/statements.js';
export { bindDelete, bindInsert, bindUpdate } from './bind/writes.js';
export { describeCall, describeExpr, describeOrder, shortened } from './describe.js';
export { errorAt, type SourceLocation } from './errors.js';
export { compileExpression, compilePredicate, evaluateValues, isDeterministic } from './expr/compile.js';
export type { EvaluationContext, Evaluator, UserFunction } from './expr/context.js';
export {
  childrenOf,
  columnUses,
  conjunction,
  conjunctsOf,
  exprKey,
  filtered,
  mapChildren,
  replaceColumns,
  someExpr,
  substitute,
} from './expr/tree.js';
export { unnester } from './expr/unnest.js';
export { jsonPath } from './functions/json-path.js';
export { setKey } from './functions/logic.js';
export { matchesShowFilter } from './functions/patterns.js';
export { builtInFunctionNames } from './functions/reference.js';
export { sqlLimits } from './limits.js';
export type * from './plan.js';
export { binlogRows, changeFieldCount, changelogRows, type LoggedChanges } from './reads/changes.js';
export { isPossible, knownParts, type Lookup, lookupOf, probeMaker } from './reads/lookups.js';
export { chosenPartitions, partitionRow, prunedPartitions } from './reads/partitions.js';
export { splitJoinCondition } from './rewrite/join-keys.js';
export { sortableWriter } from './sortable.js';
export { exprsOf, inputsOf, mapExprs, mapInputs, scansOf } from './steps.js';
export type * from './syntax/ast.js';
export { splitStatements } from './syntax/split.js';
export { parseQuery, parseScript } from './syntax/statements.js';
export { parseType } from './syntax/types.js';
