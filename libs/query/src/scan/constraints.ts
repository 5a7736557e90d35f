import { identityOf, type Row, type Value } from '@millrace/model';
import type { Expr } from '@millrace/sql';

/** For some columns, by index, the only values that they can have, by identity. NULL is never among them. */
export type Constraints = ReadonlyMap<number, ReadonlyMap<string, Value>>;

const none: Constraints = new Map();

/** What must be so for a condition to be TRUE. The condition may ask for more, so it must still be applied. */
export function constraintsOf(condition: Expr): Constraints {
  if (condition.kind !== 'call') return none;
  const [first, ...others] = condition.args as [Expr, ...Expr[]];
  switch (condition.name) {
    case 'AND':
      return allOf(condition.args.map(constraintsOf));
    case 'OR':
      return anyOf(condition.args.map(constraintsOf));
    case 'IN':
      return among(first, others);
    case '=':
      return allOf([among(first, others), among(others[0] as Expr, [first])]);
    default:
      return none;
  }
}

function among(subject: Expr, items: readonly Expr[]): Constraints {
  const values = items.flatMap((item) => (item.kind === 'literal' ? [item.value] : []));
  return values.length === items.length ? amongValues(subject, values) : none;
}

function amongValues(subject: Expr, values: readonly Value[]): Constraints {
  const known = values.filter((value) => value !== null);
  if (subject.kind === 'column')
    return new Map([[subject.index, new Map(known.map((value) => [identityOf(value), value]))]]);
  if (subject.kind !== 'call' || subject.name !== 'ROW') return none;
  const fieldOf = (index: number): Value[] => known.map((row) => (row as Row)[index] as Value);
  // Within a ROW, NULL equals NULL.
  return allOf(
    subject.args.map((arg, index) => (fieldOf(index).includes(null) ? none : amongValues(arg, fieldOf(index)))),
  );
}

function allOf(parts: readonly Constraints[]): Constraints {
  const all = new Map<number, ReadonlyMap<string, Value>>();
  for (const [index, values] of parts.flatMap((part) => [...part])) {
    const known = all.get(index);
    all.set(index, known ? new Map([...values].filter(([identity]) => known.has(identity))) : values);
  }
  return all;
}

function anyOf(parts: readonly Constraints[]): Constraints {
  const shared = [...(parts[0]?.keys() ?? [])].filter((index) => parts.every((part) => part.has(index)));
  return new Map(shared.map((index) => [index, new Map(parts.flatMap((part) => [...(part.get(index) ?? [])]))]));
}
