import {
  type AutoPartitionSpec,
  type Column,
  formatScalar,
  formatType,
  type PartitionExpirySpec,
  parseScalar,
  present,
  quoted,
  type TimeUnit,
} from '@millrace/model';
import { compact, type RuleContext } from '../ddl/declaration.js';
import { columnFault } from '../faults.js';
import { partitionOptions } from '../options/table-options.js';
import { fillPattern } from '../partitions/expiry-pattern.js';
import { type TimeFormat, timeFormat } from '../partitions/time-format.js';

const unitFormats: Record<TimeUnit, string> = {
  HOUR: 'yyyyMMddHH',
  DAY: 'yyyyMMdd',
  MONTH: 'yyyyMM',
  QUARTER: 'yyyyQ',
  YEAR: 'yyyy',
};

/** For each unit, the start of a period in which every field that the unit needs differs from its default. */
const samplePeriods: Record<TimeUnit, number> = {
  HOUR: Date.UTC(2099, 10, 23, 17),
  DAY: Date.UTC(2099, 10, 23),
  MONTH: Date.UTC(2099, 10),
  QUARTER: Date.UTC(2099, 9),
  YEAR: Date.UTC(2099, 0),
};

function timeColumn({ options, partitionKey, column }: RuleContext): Column {
  const name = options.get(partitionOptions.autoKey);
  const [first] = partitionKey;
  if (!first) throw options.fault(partitionOptions.auto, 'needs a table with a partition key');
  if (name === undefined) {
    if (partitionKey.length === 1) return first;
    throw options.fault(
      partitionOptions.autoKey,
      'must name the time column of a table with several partition columns',
    );
  }
  const found = column(name, "option 'table.auto-partition.key'");
  if (partitionKey.includes(found)) return found;
  throw columnFault(name, "is not in the partition key, so it cannot be 'table.auto-partition.key'");
}

function holdsAsWritten(column: Column, text: string): boolean {
  try {
    return formatScalar(column.type, parseScalar(column.type, text)) === text;
  } catch {
    return false;
  }
}

function checkFormat({ options }: RuleContext, column: Column, unit: TimeUnit, pattern: string): void {
  const format: TimeFormat = present(timeFormat(pattern), 'a checked time format');
  const sample = format.format(samplePeriods[unit]);
  if (format.parse(sample) !== samplePeriods[unit]) {
    throw options.fault(
      partitionOptions.format,
      `must tell one ${unit.toLowerCase()} from another, which ${quoted(pattern)} does not`,
    );
  }
  if (!holdsAsWritten(column, sample)) {
    throw columnFault(
      column.name,
      `is ${formatType(column.type)} and cannot hold the partition times of ${quoted(pattern)}`,
    );
  }
}

export function autoPartitionOf(context: RuleContext): AutoPartitionSpec | undefined {
  const { options, partitionKey } = context;
  if (!options.get(partitionOptions.auto)) return undefined;
  const column = timeColumn(context);
  const unit = options.get(partitionOptions.unit);
  const isDate = column.type.kind === 'DATE';
  if (isDate && unit !== 'DAY')
    throw options.fault(partitionOptions.unit, `must be day for the DATE column ${quoted(column.name)}`);
  const format = options.get(partitionOptions.format) ?? (isDate ? 'yyyy-MM-dd' : unitFormats[unit]);
  checkFormat(context, column, unit, format);
  const precreate = options.get(partitionOptions.precreate) ?? (partitionKey.length > 1 ? 0 : 2);
  if (partitionKey.length > 1 && precreate > 0) {
    throw options.fault(partitionOptions.precreate, 'must be 0 for a table with several partition columns');
  }
  const retention = options.get(partitionOptions.retention);
  return { column: column.id, unit, format, precreate, retention, timeZone: options.get(partitionOptions.timeZone) };
}

export function partitionExpiryOf({ options, partitionKey, notices }: RuleContext): PartitionExpirySpec | undefined {
  const afterMs = options.get(partitionOptions.expiry);
  if (afterMs === undefined) return undefined;
  if (partitionKey.length === 0) {
    notices.push(
      "option 'partition.expiration-time' has no effect: the table has no partition key, so nothing expires",
    );
    return undefined;
  }
  const pattern = options.get(partitionOptions.expiryPattern);
  const names = partitionKey.map((column) => column.name);
  if (pattern !== undefined && (!pattern.includes('$') || fillPattern(pattern, names, () => '').includes('$'))) {
    const problem = `must name partition columns (${names.join(', ')}) as $name, and ${quoted(pattern)} does not`;
    throw options.fault(partitionOptions.expiryPattern, problem);
  }
  const formatter = options.get(partitionOptions.expiryFormatter);
  return compact({ afterMs, pattern, formatter, timeZone: options.get(partitionOptions.timeZone) });
}
