import { isKeyTable, MillraceError, quoted, type TableDefinition } from '@millrace/model';
import { compact } from '../ddl/declaration.js';
import type { OptionList } from '../ddl/spec.js';
import { optionFault } from '../faults.js';
import { partitionColumns, partitionIndex, partitionMatcher } from '../partitions/partition-values.js';
import { findOption, isSameOption } from './names.js';
import { OptionSet } from './option-set.js';
import { type PartitionChoice, queryOptions } from './query-options.js';

export type { PartitionChoice };

export type Startup =
  { readonly mode: 'full' | 'earliest' | 'latest' } | { readonly mode: 'timestamp'; readonly timestampMs: number };

/** A past state of a table's lake. */
export type Travel =
  | { readonly snapshotId: number }
  | { readonly tag: string }
  | { readonly timeMs: number }
  | { readonly version: string };

export interface LookupCache {
  readonly rowsMax: number;
  readonly expireAfterWriteMs?: number;
  readonly expireAfterAccessMs?: number;
  readonly cacheMissing: boolean;
}

/** How one statement reads, looks up or writes to a table. Plain data. */
export interface ReadOptions {
  readonly startup: Startup;
  /** For a batch query. Only a hint can ask for it. */
  readonly travel?: Travel;
  /** Absent when all partitions are read. */
  readonly partitions?: PartitionChoice;
  readonly partitionRefreshMs: number;
  readonly insertIfNotExists: boolean;
  /** 0 is for ever. */
  readonly lookupWaitMs: number;
  /** Absent when every lookup reads the current row. */
  readonly lookupCache?: LookupCache;
  readonly sinkIgnoresDeletes: boolean;
  readonly dynamicPartitionOverwrite: boolean;
}

function isQueryOption(name: string): boolean {
  return Object.values(queryOptions).some((option) => option === findOption(name)?.option);
}

function startupOf(options: OptionSet): Startup {
  const timestampMs = options.get(queryOptions.startupTimestamp);
  const mode = options.get(queryOptions.startupMode) ?? (timestampMs === undefined ? 'full' : 'timestamp');
  if (mode !== 'timestamp') return { mode };
  if (timestampMs !== undefined) return { mode, timestampMs };
  throw options.fault(queryOptions.startupMode, "needs 'scan.startup.timestamp' to start at a time");
}

function travelOf(options: OptionSet): Travel | undefined {
  const { snapshotId: byId, tag: byTag, version: byVersion, startupTimestamp: byTime } = queryOptions;
  const [snapshotId, tag, version] = [options.get(byId), options.get(byTag), options.get(byVersion)];
  const timeMs = options.spelling(byTime) === byTime.names[0] ? undefined : options.get(byTime);
  const [first, second] = Object.entries({ snapshotId, tag, version, timeMs }).filter(
    ([, value]) => value !== undefined,
  );
  if (second) throw new MillraceError('INVALID_OPTION', 'choose only one of a snapshot, a tag, a version and a time');
  return first && (Object.fromEntries([first]) as Travel);
}

function partitionsOf(table: TableDefinition, options: OptionSet): PartitionChoice | undefined {
  const choice = options.get(queryOptions.partitions);
  if (!choice) return undefined;
  try {
    const columns = partitionColumns(table);
    if (choice.kind === 'listed') for (const spec of choice.specs) partitionMatcher(table, spec);
    else for (const name of choice.columns) partitionIndex(columns, name);
  } catch (error) {
    throw options.fault(queryOptions.partitions, `cannot apply: ${MillraceError.from(error).message}`);
  }
  return choice;
}

function lookupCacheOf(options: OptionSet): LookupCache | undefined {
  if (options.get(queryOptions.cache) !== 'partial') return undefined;
  return compact({
    rowsMax: options.get(queryOptions.cacheRows),
    expireAfterWriteMs: options.get(queryOptions.cacheAfterWrite),
    expireAfterAccessMs: options.get(queryOptions.cacheAfterAccess),
    cacheMissing: options.get(queryOptions.cacheMissing),
  });
}

/** Lays the options of an OPTIONS hint over the table's own. The notices concern the hint alone. */
export function readOptions(table: TableDefinition, hints: OptionList): { options: ReadOptions; notices: string[] } {
  const inherited = table.options.filter(
    ([name]) => isQueryOption(name) && !hints.some(([hint]) => isSameOption(name, hint)),
  );
  const options = new OptionSet([...inherited, ...hints]);
  const stored = options.written.find(({ name }) => !isQueryOption(name));
  if (stored) throw optionFault(stored.name, 'belongs to the table and cannot stand in a hint');
  const pinned = new OptionSet(inherited).among({
    id: queryOptions.snapshotId,
    tag: queryOptions.tag,
    version: queryOptions.version,
  });
  if (pinned[0]) throw optionFault(pinned[0].name, 'can only stand in a hint');
  const insertIfNotExists = options.get(queryOptions.insertIfNotExists);
  if (insertIfNotExists && !isKeyTable(table)) {
    throw options.fault(queryOptions.insertIfNotExists, 'needs a table with a primary key');
  }
  return {
    options: compact({
      startup: startupOf(options),
      travel: travelOf(new OptionSet(hints)),
      partitions: partitionsOf(table, options),
      partitionRefreshMs: options.get(queryOptions.partitionRefresh),
      insertIfNotExists,
      lookupWaitMs: options.get(queryOptions.lookupWait),
      lookupCache: lookupCacheOf(options),
      sinkIgnoresDeletes: options.get(queryOptions.sinkIgnoresDeletes),
      dynamicPartitionOverwrite: options.get(queryOptions.dynamicOverwrite),
    }),
    // A table may carry keys of its user's own, but nothing would ever read one in a hint.
    notices: hints
      .filter(([name]) => !findOption(name))
      .map(([name]) => `option ${quoted(name)} has no effect in Millrace`),
  };
}
