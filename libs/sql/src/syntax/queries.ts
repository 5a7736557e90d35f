import { errorAt } from '../errors.js';
import { sqlLimits } from '../limits.js';
import type { GroupItem, Query, QueryBody, Select, SelectItem, Syntax } from './ast.js';
import { orderBy, windowSpec } from './calls.js';
import { aliasName, hints } from './clauses.js';
import { expression } from './expressions.js';
import { fromClause } from './from.js';
import type { Parser } from './parser.js';

export function query(parser: Parser): Query {
  return parser.nested(() => {
    const at = parser.location();
    const named = parser.accept('WITH') ? parser.list(() => namedQuery(parser)) : [];
    const body = setChain(parser, ['UNION', 'EXCEPT'], () => setChain(parser, ['INTERSECT'], () => term(parser)));
    return { kind: 'query', at, with: named, body, orderBy: orderBy(parser), ...rowRange(parser) };
  });
}

function namedQuery(parser: Parser): Query['with'][number] {
  if (parser.sees('RECURSIVE') && parser.peek(1).key !== 'AS')
    throw parser.unsupported('WITH RECURSIVE is not supported');
  const name = parser.name();
  const columns = parser.sees('(') ? parser.names() : undefined;
  parser.expect('AS');
  return { name, columns, query: parser.parenthesised(() => query(parser)) };
}

function rowRange(parser: Parser): Pick<Query, 'limit' | 'offset'> {
  let limit = parser.accept('LIMIT') && !parser.accept('ALL') ? parser.integer() : undefined;
  const offset = parser.accept('OFFSET') ? parser.integer() : undefined;
  if (offset !== undefined) parser.acceptAny('ROW', 'ROWS');
  if (limit === undefined && parser.accept('FETCH')) {
    parser.expectAny('FIRST', 'NEXT');
    limit = parser.peek().kind === 'number' ? parser.integer() : 1;
    parser.expectAny('ROW', 'ROWS');
    parser.expect('ONLY');
  }
  return { limit, offset };
}

/** A run of one operator becomes one node with many inputs. */
function setChain(
  parser: Parser,
  words: readonly ('UNION' | 'EXCEPT' | 'INTERSECT')[],
  item: () => QueryBody,
): QueryBody {
  let result = item();
  let run: { kind: string; all: boolean; inputs: QueryBody[] } | undefined;
  for (;;) {
    const at = parser.location();
    const word = parser.acceptAny(...words);
    if (!word) return result;
    const kind = word.toLowerCase() as Lowercase<typeof word>;
    const all = parser.acceptAny('ALL', 'DISTINCT') === 'ALL';
    if (run?.kind !== kind || run.all !== all) {
      const node = { kind, all, at, inputs: [result] };
      result = node;
      run = node;
      parser.deepen();
    }
    if (run.inputs.push(item()) > sqlLimits.relationsMax) {
      throw errorAt('LIMIT_EXCEEDED', `${word} joins more than ${sqlLimits.relationsMax} queries`, at);
    }
  }
}

function term(parser: Parser): QueryBody {
  const at = parser.location();
  if (parser.sees('(')) return parser.parenthesised(() => query(parser));
  if (parser.accept('VALUES')) return { kind: 'values', at, rows: parser.list(() => valuesRow(parser)) };
  if (!parser.accept('SELECT')) throw parser.expected('SELECT or VALUES');
  return select(parser, at);
}

function valuesRow(parser: Parser): Syntax[] {
  if (parser.sees('ROW', '(')) parser.next();
  return parser.sees('(') ? parser.parenthesised(() => parser.list(() => expression(parser))) : [expression(parser)];
}

function select(parser: Parser, at: Select['at']): Select {
  const selectHints = hints(parser);
  const distinct = parser.accept('DISTINCT');
  if (parser.sees('ALL') && ![',', 'FROM', 'AS'].includes(parser.peek(1).key)) parser.next();
  return {
    kind: 'select',
    at,
    hints: selectHints,
    distinct,
    items: parser.list(() => selectItem(parser)),
    from: parser.accept('FROM') ? fromClause(parser) : undefined,
    where: parser.accept('WHERE') ? expression(parser) : undefined,
    groupBy: parser.accept('GROUP') ? groupBy(parser) : undefined,
    having: parser.accept('HAVING') ? expression(parser) : undefined,
    windows: parser.accept('WINDOW') ? parser.list(() => namedWindow(parser)) : [],
    qualify: parser.accept('QUALIFY') ? expression(parser) : undefined,
  };
}

function namedWindow(parser: Parser): Select['windows'][number] {
  const name = parser.name();
  parser.expect('AS');
  return [name, windowSpec(parser)];
}

/** Catalog, database, table, and a few ROW fields. */
const starQualifiersMax = 8;

function selectItem(parser: Parser): SelectItem {
  let length = 0;
  while (length < starQualifiersMax && parser.seesName(2 * length) && parser.peek(2 * length + 1).key === '.') length++;
  if (parser.peek(2 * length).key !== '*')
    return { kind: 'value', value: expression(parser), alias: aliasName(parser) };
  const at = parser.location();
  const qualifier: string[] = [];
  while (!parser.accept('*')) {
    qualifier.push(parser.name());
    parser.expect('.');
  }
  return { kind: 'star', qualifier, at };
}

function groupBy(parser: Parser): GroupItem[] {
  parser.expect('BY');
  const items = parser.list(() => groupItem(parser));
  const kind = parser.accept('WITH', 'CUBE') ? 'cube' : parser.accept('WITH', 'ROLLUP') ? 'rollup' : undefined;
  if (!kind) return items;
  const parts = items.map((item) => {
    if (item.kind !== 'keys') throw parser.unsupported('WITH CUBE and WITH ROLLUP take plain keys only');
    return item.keys;
  });
  return [{ kind, parts }];
}

function groupItem(parser: Parser): GroupItem {
  if (parser.accept('GROUPING', 'SETS')) {
    return {
      kind: 'sets',
      items: parser.nested(() => parser.parenthesised(() => parser.list(() => groupItem(parser)))),
    };
  }
  if (parser.sees('CUBE', '(') || parser.sees('ROLLUP', '(')) {
    const kind = parser.next().key === 'CUBE' ? 'cube' : 'rollup';
    return { kind, parts: parser.parenthesised(() => parser.list(() => groupKeys(parser))) };
  }
  return { kind: 'keys', keys: groupKeys(parser) };
}

function groupKeys(parser: Parser): readonly Syntax[] {
  if (parser.accept('(', ')')) return [];
  const listed = parser.sees('(');
  const key = expression(parser);
  return listed && key.kind === 'call' && key.name === 'ROW' ? key.args : [key];
}
