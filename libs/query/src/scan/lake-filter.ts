import { type Column, isScalar, type Value } from '@millrace/model';
import type { Filter } from '@millrace/paimon';
import type { CallExpr, Expr } from '@millrace/sql';

const mirrored = { '=': '=', '<>': '<>', '<': '>', '<=': '>=', '>': '<', '>=': '<=' } as const;

/** A filter that every row which passes `condition` passes too; undefined if none helps. `columns` are the row's. */
export function lakeFilter(condition: Expr | undefined, columns: readonly (Column | undefined)[]): Filter | undefined {
  if (condition?.kind !== 'call') return undefined;
  const { name, args } = condition;
  if (name !== 'AND' && name !== 'OR') return leafOf(condition, columns);
  const filters = args.flatMap((arg) => lakeFilter(arg, columns) ?? []);
  if (name === 'OR') return filters.length === args.length ? { kind: 'or', filters } : undefined;
  return filters.length > 0 ? { kind: 'and', filters } : undefined;
}

function leafOf({ name, args }: CallExpr, columns: readonly (Column | undefined)[]): Filter | undefined {
  const isMirrored = name in mirrored && args[0]?.kind === 'literal';
  const [subject, ...others] = isMirrored ? args.toReversed() : args;
  const stored = subject?.kind === 'column' ? columns[subject.index] : undefined;
  const values = others.flatMap((other): Value[] => (other.kind === 'literal' ? [other.value] : []));
  if (!stored || !isScalar(stored.type) || values.length < others.length) return undefined;
  const column = stored.id;
  const [value = null, high = null] = values;
  switch (name) {
    case 'IS NULL':
    case 'IS NOT NULL':
      return { kind: name === 'IS NULL' ? 'null' : 'notNull', column };
    case 'IN':
      return { kind: 'in', column, values };
    case 'BETWEEN':
      return {
        kind: 'and',
        filters: [
          { kind: '>=', column, value },
          { kind: '<=', column, value: high },
        ],
      };
    default: {
      const kind = name as keyof typeof mirrored;
      return Object.hasOwn(mirrored, kind) ? { kind: isMirrored ? mirrored[kind] : kind, column, value } : undefined;
    }
  }
}
