import {
  type Column,
  formatType,
  type IngestSettings,
  type MergeSpec,
  mergeEngines,
  quoted,
  type TableSettings,
} from '@millrace/model';
import { compact, idsOf, type RuleContext } from '../ddl/declaration.js';
import { columnFault } from '../faults.js';
import { lakeOptions } from '../options/lake-options.js';
import { dynamicBuckets, mergeOptions, storageOptions } from '../options/table-options.js';
import { bucketKeyOf } from './key-rules.js';
import { mergeSpecOf } from './merge-rules.js';
import { autoPartitionOf, partitionExpiryOf } from './partition-rules.js';

function bucketsOf({ options, notices }: RuleContext): number {
  const buckets = options.get(storageOptions.buckets);
  if (buckets > 0) return buckets;
  const name = quoted(options.nameOf(storageOptions.buckets));
  notices.push(`option ${name} asks for a dynamic bucket count; the table gets a fixed count of ${dynamicBuckets}`);
  return dynamicBuckets;
}

function autoIncrementOf({ options, primaryKey, column }: RuleContext): Column | undefined {
  const name = options.get(storageOptions.autoIncrement);
  if (name === undefined) return undefined;
  if (primaryKey.length === 0) throw options.fault(storageOptions.autoIncrement, 'needs a table with a primary key');
  if (name.includes(','))
    throw options.fault(storageOptions.autoIncrement, `must name one column, not ${quoted(name)}`);
  const found = column(name, "option 'auto-increment.fields'");
  if (primaryKey.includes(found)) throw columnFault(name, 'is in the primary key, so it cannot be auto-increment');
  if (found.type.kind === 'INT' || found.type.kind === 'BIGINT') return found;
  throw columnFault(name, `is ${formatType(found.type)}, but an auto-increment column is INT or BIGINT`);
}

function checkLakeOptions({ options, notices, column }: RuleContext): void {
  for (const name of options.get(lakeOptions.clusteringColumns) ?? []) column(name, "option 'clustering.columns'");
  const most = options.get(lakeOptions.snapshotsMax);
  if (
    most !== undefined &&
    options.spelling(lakeOptions.snapshotsMin) &&
    most < options.get(lakeOptions.snapshotsMin)
  ) {
    throw options.fault(lakeOptions.snapshotsMax, "must not be below 'snapshot.num-retained.min'");
  }
  const tagging = options.get(lakeOptions.tagCreation);
  if (tagging === 'watermark' || tagging === 'batch') notices.push("only 'process-time' creates tags automatically");
  if (options.get(lakeOptions.deletionVectors64)) notices.push('deletion vectors are always written with 32 bits');
}

function ingestOf({ options }: RuleContext): IngestSettings | undefined {
  const format = options.get(storageOptions.ingestFormat);
  const sources = options.get(storageOptions.ingestSources) ?? [];
  const base64Decimals = options.get(storageOptions.ingestDecimals) === 'base64';
  return format !== 'rows' || sources.length > 0 || base64Decimals ? { format, sources, base64Decimals } : undefined;
}

function tombstoneTtlOf({ options, notices }: RuleContext, { sequence, groups }: MergeSpec): number | undefined {
  const name = options.spelling(mergeOptions.tombstoneTtl);
  if (!name) return undefined;
  if (sequence.length + groups.length === 0)
    notices.push(`option ${quoted(name)} has no effect on a table without a sequence`);
  return options.get(mergeOptions.tombstoneTtl);
}

/** Checks the rules that span options, and says what the options mean. */
export function settingsOf(context: RuleContext, defaultReplicas: number): TableSettings {
  const { options } = context;
  const autoIncrement = autoIncrementOf(context);
  const merge = mergeSpecOf(context, autoIncrement);
  const changelogImage = options.get(storageOptions.changelogImage);
  if (changelogImage === 'wal' && mergeEngines[merge.engine].accumulates) {
    throw options.fault(storageOptions.changelogImage, `cannot be 'wal' under the ${merge.engine} engine`);
  }
  const rowTtlMs = options.get(storageOptions.rowTtl);
  if (rowTtlMs > 0 && context.primaryKey.length === 0) {
    throw options.fault(storageOptions.rowTtl, "needs a table with a primary key; a log table has 'table.log.ttl'");
  }
  checkLakeOptions(context);
  return compact({
    buckets: bucketsOf(context),
    bucketKey: idsOf(bucketKeyOf(context)),
    replicas: options.get(storageOptions.replicas) ?? defaultReplicas,
    hasStandby: options.get(storageOptions.standbys) > 0 || undefined,
    merge,
    changelogImage,
    compression: options.get(storageOptions.compression),
    logTtlMs: options.get(storageOptions.logTtl),
    rowTtlMs,
    tombstoneTtlMs: tombstoneTtlOf(context, merge),
    autoIncrement: autoIncrement && {
      column: autoIncrement.id,
      segmentMax: options.get(storageOptions.autoIncrementSegment),
    },
    autoPartition: autoPartitionOf(context),
    partitionExpiry: partitionExpiryOf(context),
    ingest: ingestOf(context),
    publishChanges: options.get(storageOptions.publishChanges) ? options.get(storageOptions.changesFormat) : undefined,
  });
}
