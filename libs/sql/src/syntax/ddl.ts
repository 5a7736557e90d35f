import type { StatementBody, ViewSyntax } from './ast.js';
import { comment, databaseName, looseText, objectName, optionList } from './clauses.js';
import type { Parser } from './parser.js';
import { query } from './queries.js';
import { keyConstraint, tableClauses, tableSpec } from './table-ddl.js';
import { intervalUnit, nanosPerUnit } from './units.js';

function objectKind(parser: Parser): {
  word: 'CATALOG' | 'DATABASE' | 'TABLE' | 'VIEW' | 'MATERIALIZED' | 'FUNCTION';
  temporary: boolean;
} {
  if (parser.acceptAny('TEMPORARY', 'TEMP')) {
    parser.accept('SYSTEM');
    return { word: parser.expectAny('TABLE', 'VIEW', 'FUNCTION'), temporary: true };
  }
  if (parser.accept('SCHEMA')) return { word: 'DATABASE', temporary: false };
  const word = parser.expectAny('CATALOG', 'DATABASE', 'TABLE', 'VIEW', 'MATERIALIZED', 'FUNCTION');
  if (word === 'MATERIALIZED') parser.expectAny('VIEW', 'TABLE');
  return { word, temporary: false };
}

/** What follows CREATE. */
export function create(parser: Parser): StatementBody {
  const orReplace = parser.accept('OR', 'REPLACE');
  const isView = parser.sees('VIEW') || parser.sees('MATERIALIZED') || parser.peek(1).key === 'VIEW';
  if (orReplace && !isView) throw parser.expected('VIEW');
  const { word, temporary } = objectKind(parser);
  const ifNotExists = parser.accept('IF', 'NOT', 'EXISTS');
  switch (word) {
    case 'CATALOG':
    case 'DATABASE':
      return {
        kind: word === 'CATALOG' ? 'create-catalog' : 'create-database',
        name: word === 'CATALOG' ? parser.name('a catalog name') : databaseName(parser),
        ifNotExists,
        ...comment(parser),
        options: parser.accept('WITH') ? optionList(parser) : [],
      };
    case 'TABLE':
      return { kind: 'create-table', name: objectName(parser), temporary, ifNotExists, spec: tableSpec(parser) };
    case 'VIEW': {
      const name = objectName(parser, 'a view name');
      const columns = parser.sees('(') ? parser.names() : undefined;
      const described = comment(parser);
      return { kind: 'create-view', name, temporary, orReplace, ifNotExists, columns, ...described, ...body(parser) };
    }
    case 'MATERIALIZED':
      if (orReplace && ifNotExists) throw parser.unsupported('OR REPLACE and IF NOT EXISTS exclude each other');
      return materializedView(parser, orReplace, ifNotExists);
    case 'FUNCTION': {
      const name = objectName(parser, 'a function name');
      return { kind: 'create-function', name, temporary, ifNotExists, module: functionModule(parser) };
    }
  }
}

function body(parser: Parser): Pick<ViewSyntax, 'query' | 'queryText'> {
  parser.expect('AS');
  const [parsed, queryText] = parser.withText(() => query(parser));
  return { query: parsed, queryText };
}

function materializedView(parser: Parser, orReplace: boolean, ifNotExists: boolean): StatementBody {
  const name = objectName(parser, 'a view name');
  let primaryKey: string[] = [];
  const element = (): string[] => {
    const key = keyConstraint(parser);
    primaryKey = key ?? primaryKey;
    return key ? [] : [parser.name('a column name')];
  };
  const listed = parser.sees('(') ? parser.tuple(element).flat() : [];
  const columns = listed.length > 0 ? listed : undefined;
  const clauses = tableClauses(parser);
  const interval = parser.accept('FRESHNESS') ? freshness(parser) : undefined;
  const mode = parser.accept('REFRESH_MODE', '=') ? parser.expectAny('CONTINUOUS', 'FULL') : undefined;
  if (mode === 'FULL' && interval === undefined) throw parser.unsupported('REFRESH_MODE = FULL needs a FRESHNESS');
  const freshnessMs = mode === 'CONTINUOUS' ? undefined : interval;
  const kind = 'create-materialized-view';
  return { kind, name, orReplace, ifNotExists, columns, primaryKey, ...clauses, freshnessMs, ...body(parser) };
}

function freshness(parser: Parser): number {
  parser.accept('=');
  parser.expect('INTERVAL');
  if (!/^[1-9]\d{0,8}$/.test(parser.peek().text)) throw parser.expected('a positive whole number');
  const amount = BigInt(looseText(parser, 'a number'));
  const nanos = nanosPerUnit.get(intervalUnit(parser));
  if (nanos === undefined) throw parser.unsupported('FRESHNESS takes seconds, minutes, hours or days');
  return Number((amount * nanos) / 1_000_000n);
}

function functionModule(parser: Parser): string {
  parser.expect('AS');
  const module = parser.string('the name of a module in single quotes');
  if (parser.accept('LANGUAGE') && !parser.acceptAny('JAVASCRIPT', 'JS')) {
    throw parser.unsupported('functions must be written in JAVASCRIPT');
  }
  return module;
}

/** What follows DROP. */
export function drop(parser: Parser): StatementBody {
  const { word, temporary } = objectKind(parser);
  const ifExists = parser.accept('IF', 'EXISTS');
  if (word === 'CATALOG') return { kind: 'drop-catalog', name: parser.name('a catalog name'), ifExists };
  if (word === 'DATABASE') {
    const name = databaseName(parser);
    return { kind: 'drop-database', name, ifExists, cascade: parser.acceptAny('CASCADE', 'RESTRICT') === 'CASCADE' };
  }
  const kinds = {
    TABLE: 'drop-table',
    VIEW: 'drop-view',
    MATERIALIZED: 'drop-materialized-view',
    FUNCTION: 'drop-function',
  } as const;
  return { kind: kinds[word], name: objectName(parser, 'a name'), temporary, ifExists };
}
