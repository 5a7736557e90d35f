// The aggregates that collect their values. A job stores them all.
import { MillraceError } from '@millrace/model';
import { literal } from '../expr/tree.js';
import { STRING } from '../expr/typing.js';
import { constantText } from '../functions/define.js';
import { sqlLimits } from '../limits.js';
import type { Expr } from '../plan.js';
import { type Declaration, defineAggregate } from './define.js';
import { Collection } from './folds.js';

function joined(texts: readonly string[], separator: string): string {
  const length = texts.reduce((sum, text) => sum + separator.length + text.length, -separator.length);
  if (length <= sqlLimits.valueLengthMax) return texts.join(separator);
  throw new MillraceError('LIMIT_EXCEEDED', `LISTAGG may make at most ${sqlLimits.valueLengthMax} characters`);
}

export const listAggregates: readonly Declaration[] = [
  defineAggregate(
    'LISTAGG | STRING_AGG(text STRING, separator CONSTANT?) STRING',
    'Joins texts, by default with commas.',
    {
      refine: ([text, separator = literal(',', STRING)]) => ({ args: [text, separator] }),
      rowArguments: 1,
      fold: (call) => {
        const separator = constantText(call.args[1] as Expr);
        return () => new Collection((texts) => joined(texts as string[], separator));
      },
    },
  ),
  defineAggregate('ARRAY_AGG(value T) ARRAY<T>', 'The values; NULLs too, unless IGNORE NULLS.', {
    keepsNulls: (call) => !call.ignoreNulls,
    fold: () => () => new Collection((values) => values.slice()),
  }),
];
