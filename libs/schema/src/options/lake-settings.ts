import type { TableDefinition } from '@millrace/model';
import { memoize } from '@millrace/model';
import { lakeOptions } from './lake-options.js';
import { OptionSet } from './option-set.js';

export type SortStrategy = 'order' | 'zorder' | 'hilbert';

/** What the lake options of a table mean. */
export interface LakeSettings {
  readonly isEnabled: boolean;
  readonly freshnessMs: number;
  readonly compacts: boolean;
  readonly expires: boolean;
  readonly snapshotMs: number;
  readonly snapshotsMin: number;
  readonly snapshotsMax: number | undefined;
  /** Set when a tag is made at the end of each such period. */
  readonly tagPeriodMs: number | undefined;
  readonly fallbackBranch: string | undefined;
  readonly clustering: { readonly columns: readonly string[]; readonly strategy: SortStrategy } | undefined;
}

const hourMs = 3_600_000;
const periodsMs = { daily: 24 * hourMs, hourly: hourMs, 'two-hours': 2 * hourMs };
const settingsIn = memoize((options: TableDefinition['options']) => read(new OptionSet(options)));

export function lakeSettings({ options }: Pick<TableDefinition, 'options'>): LakeSettings {
  return settingsIn(options);
}

function read(options: OptionSet): LakeSettings {
  const columns = options.get(lakeOptions.clusteringColumns);
  const strategy = options.get(lakeOptions.clusteringStrategy);
  const snapshotsMax = options.get(lakeOptions.snapshotsMax);
  const tagsByTime = options.get(lakeOptions.tagCreation) === 'process-time';
  return {
    isEnabled: options.get(lakeOptions.enabled),
    freshnessMs: options.get(lakeOptions.freshness),
    compacts: options.get(lakeOptions.autoCompaction),
    expires: options.get(lakeOptions.autoExpiry),
    snapshotMs: options.get(lakeOptions.snapshotTime),
    snapshotsMin: Math.min(options.get(lakeOptions.snapshotsMin), snapshotsMax ?? Number.POSITIVE_INFINITY),
    snapshotsMax,
    tagPeriodMs: tagsByTime ? periodsMs[options.get(lakeOptions.tagPeriod)] : undefined,
    fallbackBranch: options.get(lakeOptions.fallbackBranch),
    clustering: columns && {
      columns,
      strategy: strategy !== 'auto' ? strategy : columns.length > 1 ? 'zorder' : 'order',
    },
  };
}
