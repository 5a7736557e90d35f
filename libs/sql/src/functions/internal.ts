// The functions that only the planner calls. Jobs have stored their names.
import { typesOf, type Value } from '@millrace/model';
import { hiddenKeyMaker } from '../sortable.js';
import { define, type FunctionDefinition, failure } from './define.js';

export const internalFunctions: readonly FunctionDefinition[] = [
  define('ONLY_VALUE(value ANY, rows BIGINT) same', 'The value of a scalar subquery that has so many rows.', {
    seesNulls: true,
    run: (value: Value, rows: bigint | null) => {
      if (rows !== null && rows > 1n) throw failure('a scalar subquery gave more than one row');
      return value;
    },
  }),
  define('HIDDEN_KEY(values ANY) STRING', 'The hidden key that stands for the fields of a ROW.', {
    make: (_type, [{ type }]) => hiddenKeyMaker(type.kind === 'ROW' ? typesOf(type.fields) : []),
  }),
];
