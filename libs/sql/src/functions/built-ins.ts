import { aggregateFunctions } from '../aggregates/registry.js';
import { windowFunctions } from '../aggregates/windows.js';
import { functionGroups } from './registry.js';
import type { Signature } from './signature.js';

export interface Documented {
  readonly signature: Signature;
  readonly doc: string;
  readonly varies?: string;
}

/** Every built-in function, under its heading in the manual. */
export const groups: readonly (readonly [string, readonly Documented[]])[] = [
  ...functionGroups,
  ['Aggregates', aggregateFunctions],
  ['Window functions', windowFunctions],
];

/** The names that SHOW FUNCTIONS lists, sorted. Operators are left out. */
export function builtInFunctionNames(): string[] {
  const names = groups.flatMap(([, members]) => members.flatMap(({ signature }) => signature.names));
  const operators = new Set(['AND', 'OR', 'NOT', 'IN', 'BETWEEN', 'LIKE', 'ILIKE']);
  return [...names, 'GROUPING', 'GROUPING_ID'].filter((name) => /^\w+$/.test(name) && !operators.has(name)).sort();
}
