import { type DataType, isKeyTable, TableCodec } from '@millrace/model';
import { changeFieldCount, type Expr, type Plan, type ScanPlan, virtualFields, type WindowCall } from '@millrace/sql';
import { scanOptions } from './access-path.js';

const bigint: DataType = { kind: 'BIGINT' };
const boolean: DataType = { kind: 'BOOLEAN' };

/**
 * A key table that is read from a place in its changelog holds what those changes leave: the last image of each key,
 * unless that is a delete. Gives the plan for that; undefined when the scan reads the current rows.
 */
export function changedRows(scan: ScanPlan): Plan | undefined {
  const { table } = scan;
  if (scan.suffix !== undefined || !isKeyTable(table) || scanOptions(scan).startup.mode === 'full') return undefined;
  const { primaryIndexes } = TableCodec.of(table);
  const stored = [...new Set([...primaryIndexes, ...scan.columns])].sort((a, b) => a - b);
  const columns = [0, 1, ...stored.map((index) => index + changeFieldCount)];
  const fields = virtualFields(table, 'changelog').filter((_, index) => columns.includes(index));
  const at = (index: number): Expr => ({ kind: 'column', index, type: fields[index]?.type ?? bigint });
  const storedAt = (index: number): Expr => at(2 + stored.indexOf(index));
  const call = (name: string, ...args: Expr[]): Expr => ({ kind: 'call', name, args, type: boolean });
  const age: WindowCall = {
    name: 'ROW_NUMBER',
    type: bigint,
    args: [],
    distinct: false,
    ignoreNulls: false,
    partitionBy: primaryIndexes.map(storedAt),
    orderBy: [{ expr: at(1), descending: true, nullsFirst: false }],
  };
  const changes: Plan = { ...scan, suffix: 'changelog', columns, fields };
  const aged: Plan = {
    kind: 'window',
    input: changes,
    calls: [age],
    fields: [...fields, { name: 'age', type: bigint }],
  };
  const isLast = call('=', at(fields.length), { kind: 'literal', type: bigint, value: 1n });
  const isKept = call('<>', at(0), { kind: 'literal', type: { kind: 'STRING' }, value: 'delete' });
  const last: Plan = { kind: 'filter', input: aged, condition: call('AND', isLast, isKept), fields: aged.fields };
  return { kind: 'project', input: last, exprs: scan.columns.map(storedAt), fields: scan.fields };
}
