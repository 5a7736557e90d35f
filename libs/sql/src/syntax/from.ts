import { sqlLimits } from '../limits.js';
import type { FromItem, JoinType } from './ast.js';
import { hints, objectName, seesQuery, tableAlias } from './clauses.js';
import { expression, operand } from './expressions.js';
import type { Parser } from './parser.js';
import { windowFunction } from './window-functions.js';

export function fromClause(parser: Parser): FromItem {
  return parser.nested(() => {
    let left = fromItem(parser);
    for (let joined = join(parser, left); joined; joined = join(parser, left)) {
      parser.deepen();
      left = joined;
    }
    return left;
  });
}

function join(parser: Parser, left: FromItem): FromItem | undefined {
  const at = parser.location();
  if (parser.sees('MATCH_RECOGNIZE')) throw parser.unsupported('MATCH_RECOGNIZE is not supported');
  if (parser.accept(',')) return { kind: 'join', type: 'cross', left, right: fromItem(parser), at };
  const natural = parser.accept('NATURAL');
  const word = parser.acceptAny('INNER', 'LEFT', 'RIGHT', 'FULL', 'CROSS');
  if (!natural && !word && !parser.sees('JOIN')) return undefined;
  if (word !== 'INNER' && word !== 'CROSS') parser.accept('OUTER');
  parser.expect('JOIN');
  const type = (word?.toLowerCase() ?? 'inner') as JoinType;
  const joined = { kind: 'join', type, left, right: fromItem(parser), at } as const;
  if (natural) return { ...joined, using: 'natural' };
  if (type === 'cross') return joined;
  if (parser.expectAny('ON', 'USING') === 'ON') return { ...joined, on: expression(parser) };
  return { ...joined, using: parser.names() };
}

function fromItem(parser: Parser): FromItem {
  const at = parser.location();
  if (parser.sees('LATERAL', 'UNNEST') || parser.sees('LATERAL', 'TABLE')) parser.next();
  if (parser.sees('LATERAL', '(')) throw parser.unsupported('LATERAL subqueries are not supported');
  if (parser.sees('UNNEST', '(')) {
    parser.next();
    const value = parser.parenthesised(() => expression(parser));
    const ordinality = parser.accept('WITH', 'ORDINALITY');
    return { kind: 'unnest', operand: value, ordinality, alias: tableAlias(parser), at };
  }
  if (parser.sees('TABLE', '(')) {
    parser.next();
    return { ...parser.parenthesised(() => tableFunction(parser)), alias: tableAlias(parser) };
  }
  if (!parser.sees('(')) {
    return parser.peek(1).key === '(' ? { ...tableFunction(parser), alias: tableAlias(parser) } : table(parser);
  }
  let depth = 1;
  while (depth <= sqlLimits.depthMax && parser.peek(depth).key === '(') depth++;
  if (!seesQuery(parser, depth)) return parser.parenthesised(() => fromClause(parser));
  return { kind: 'query', query: parser.parenthesised(() => parser.query()), alias: tableAlias(parser), at };
}

function table(parser: Parser): FromItem {
  if (parser.sees('WHERE') || parser.sees('SELECT')) throw parser.expected('a table name');
  const name = objectName(parser);
  const before = hints(parser);
  const isFor = parser.accept('FOR');
  const isVersion = ['VERSION', 'SYSTEM_VERSION'].some((word) => parser.accept(word, 'AS', 'OF'));
  const isTimed = !isVersion && parser.accept('TIMESTAMP', 'AS', 'OF');
  if (isFor && !isVersion && !isTimed) parser.expect('SYSTEM_TIME', 'AS', 'OF');
  const version = isVersion ? looseVersion(parser) : undefined;
  const asOf = isTimed || (isFor && !isVersion) ? operand(parser) : undefined;
  const between = hints(parser);
  const alias = tableAlias(parser);
  return {
    kind: 'table',
    table: name,
    hints: [...before, ...between, ...hints(parser)],
    asOf,
    ...(version !== undefined && { version }),
    alias,
    at: name.at,
  };
}

function looseVersion(parser: Parser): string {
  return /^\d+$/.test(parser.peek().text)
    ? parser.next().text
    : parser.string('a snapshot id, or a tag in single quotes');
}

function tableFunction(parser: Parser): FromItem {
  return windowFunction(parser, () => parser.nested(() => fromItem(parser)));
}
