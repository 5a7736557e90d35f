import { type AggregateName, hasOverlayRule, isKeyTable, OverlayRule, type TableDefinition } from '@millrace/model';
import { ColumnRoles } from './column-roles.js';

/** How a table takes an upsert, where each column that it names changes by a rule that needs only its bytes. */
export interface Overlay {
  readonly rules: readonly OverlayRule[];
  /** The columns in which the resulting row must have a value. */
  readonly required: readonly number[];
}

const aggregateRules: Partial<Record<AggregateName, OverlayRule>> = {
  last_value: OverlayRule.set,
  last_non_null_value: OverlayRule.setNonNull,
  sum: OverlayRule.sum,
  min: OverlayRule.min,
  max: OverlayRule.max,
};

/**
 * Undefined for a table whose engine does more than those rules, and for one with nested columns. A nested value can weigh
 * 64 times its encoding, so its bytes would not hold a write to the limits.
 */
export function overlayOf(table: TableDefinition): Overlay | undefined {
  const roles = new ColumnRoles(table);
  const { engine, sequence, groups } = roles.spec;
  const replaces = !isKeyTable(table) || engine === 'last_row';
  const mergesByColumn = engine === 'partial_update' || engine === 'aggregation';
  const isOrdered = sequence.length + groups.length > 0 || roles.rowKind >= 0;
  // Two encodings of zero are one key, and the stored one stays.
  const hasFloatKey = roles.keys.some((index) => ['FLOAT', 'DOUBLE'].includes(roles.column(index).type.kind));
  if (!(replaces || mergesByColumn) || isOrdered || hasFloatKey || roles.autoIncrement >= 0) return undefined;
  const rules: OverlayRule[] = [];
  for (const [index, { type }] of roles.columns.entries()) {
    const isSet = replaces || roles.keys.includes(index);
    const rule = isSet ? OverlayRule.set : aggregateRules[roles.aggregate(index)?.name ?? 'last_non_null_value'];
    if (rule === undefined || !hasOverlayRule(type, rule)) return undefined;
    rules.push(rule);
  }
  return { rules, required: [...roles.address, ...roles.required] };
}
