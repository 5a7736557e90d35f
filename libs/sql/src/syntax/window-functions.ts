// The table functions that put rows in windows.
import { errorAt } from '../errors.js';
import type { FromItem, Syntax, WindowKind } from './ast.js';
import { expression } from './expressions.js';
import type { Parser } from './parser.js';

/** The intervals that each takes after its table and its column. Only an OFFSET may be left out. */
export const windowParameters: Readonly<Record<WindowKind, readonly string[]>> = {
  TUMBLE: ['SIZE', 'OFFSET'],
  HOP: ['SLIDE', 'SIZE', 'OFFSET'],
  CUMULATE: ['STEP', 'SIZE', 'OFFSET'],
  SESSION: ['GAP'],
};

/** `HOP(TABLE t, DESCRIPTOR(column), slide, size)` and its kin. Arguments that are named may come in any order. */
export function windowFunction(parser: Parser, table: () => FromItem): FromItem {
  const at = parser.location();
  if (!parser.seesName()) throw parser.expected('a table name');
  const window = parser.acceptAny(...(Object.keys(windowParameters) as WindowKind[]));
  if (!window) {
    const known = 'only TUMBLE, HOP, CUMULATE, SESSION and UNNEST are';
    throw parser.unsupported(`the table function ${parser.peek().text} is not supported; ${known}`);
  }
  const left = ['DATA', 'TIMECOL', ...windowParameters[window]];
  const intervals = new Map<string, Syntax>();
  let data: { input: FromItem; partitionBy: string[] } | undefined;
  let column: string | undefined;
  const argument = (): void => {
    const name = left.find((each) => parser.accept(each, '=>')) ?? left[0];
    if (name === undefined) throw errorAt('SQL_SYNTAX', `${window} takes no more arguments`, parser.location());
    left.splice(left.indexOf(name), 1);
    if (name === 'DATA') {
      parser.accept('TABLE');
      data = { input: table(), partitionBy: window === 'SESSION' ? partitionColumns(parser) : [] };
    } else if (name === 'TIMECOL') {
      parser.expect('DESCRIPTOR');
      column = parser.parenthesised(() => parser.name('a column name'));
    } else intervals.set(name, expression(parser));
  };
  parser.parenthesised(() => parser.list(argument));
  if (!data || column === undefined || left.some((name) => name !== 'OFFSET'))
    throw errorAt('SQL_SYNTAX', `${window} lacks its argument ${left[0]}`, at);
  const given = windowParameters[window].flatMap((name) => intervals.get(name) ?? []);
  return { kind: 'window', window, ...data, column, intervals: given, at };
}

function partitionColumns(parser: Parser): string[] {
  if (!parser.accept('PARTITION', 'BY')) return [];
  if (parser.sees('(')) return parser.names();
  const names = [parser.name('a column name')];
  while (parser.sees(',') && !['(', '=>'].includes(parser.peek(2).key)) {
    parser.next();
    names.push(parser.name('a column name'));
  }
  return names;
}
