import type { Insert, Query, Source, Statement, StatementBody, Syntax, Update } from './ast.js';
import { databaseName, hints, looseText, objectName, partitionSpec, seesQuery, tableAlias } from './clauses.js';
import { create, drop } from './ddl.js';
import { expression } from './expressions.js';
import { Parser } from './parser.js';
import { query } from './queries.js';
import { show } from './show.js';
import { alterTable } from './table-ddl.js';

/** Parses statements that semicolons part. Throws a coded error with the line and column of the first fault. */
export function parseScript(text: string): Statement[] {
  const parser = new Parser(text);
  const statements: Statement[] = [];
  for (;;) {
    skipSemicolons(parser);
    if (parser.atEnd()) return statements;
    statements.push(sourced(parser, statement));
    if (!parser.atEnd() && !parser.sees(';')) throw parser.expected("';' or the end of the statement");
  }
}

export function parseQuery(text: string): Query {
  return new Parser(text).whole(query);
}

export function parseExpression(text: string): Syntax {
  return new Parser(text).whole(expression);
}

function skipSemicolons(parser: Parser): void {
  while (parser.sees(';')) parser.next();
}

function sourced<T>(parser: Parser, rule: (parser: Parser) => T): T & Source {
  const at = parser.location();
  const [body, text] = parser.withText(() => rule(parser));
  return { ...body, at, text };
}

/** By first word, which each rule finds already taken. */
const rules = new Map<string, (parser: Parser, word: string) => StatementBody>([
  ['CREATE', create],
  ['DROP', drop],
  ['ALTER', alter],
  ['SHOW', show],
  ['USE', use],
  ['DESCRIBE', describe],
  ['DESC', describe],
  ['UPDATE', update],
  ['DELETE', deleteFrom],
  ['TRUNCATE', truncate],
  ['EXPLAIN', explain],
  ['CALL', procedureCall],
  ['SET', set],
  ['RESET', reset],
  ['PAUSE', job],
  ['RESUME', job],
  ['STOP', job],
]);

function statement(parser: Parser): StatementBody {
  if (parser.accept('BEGIN', 'STATEMENT', 'SET')) return statementSet(parser);
  parser.accept('EXECUTE');
  if (parser.accept('STATEMENT', 'SET')) {
    parser.expect('BEGIN');
    return statementSet(parser);
  }
  if (parser.sees('INSERT')) return insert(parser);
  if (['SELECT', 'WITH', 'VALUES', '('].includes(parser.peek().key)) return { kind: 'select', query: query(parser) };
  const rule = rules.get(parser.peek().key);
  if (!rule) throw parser.expected('a statement such as SELECT, INSERT, CREATE or SHOW');
  return rule(parser, parser.next().key);
}

function statementSet(parser: Parser): StatementBody {
  const inserts: (Insert & Source)[] = [];
  skipSemicolons(parser);
  do {
    if (!parser.sees('INSERT')) throw parser.expected(inserts.length > 0 ? 'INSERT or END' : 'INSERT');
    inserts.push(sourced(parser, insert));
    if (!parser.sees('END')) parser.expect(';');
    skipSemicolons(parser);
  } while (!parser.accept('END'));
  return { kind: 'statement-set', inserts };
}

function insert(parser: Parser): Insert {
  parser.expect('INSERT');
  const overwrite = parser.expectAny('INTO', 'OVERWRITE') === 'OVERWRITE';
  if (parser.seesName(1)) parser.accept('TABLE');
  const table = objectName(parser);
  const found = hints(parser);
  const columnList = (): string[] | undefined => {
    const listed = parser.sees('(') && parser.seesName(1) && !seesQuery(parser, 1);
    return listed ? parser.names() : undefined;
  };
  const early = columnList();
  const partition = parser.accept('PARTITION') ? partitionSpec(parser, true) : [];
  const columns = early ?? columnList();
  const allHints = [...found, ...hints(parser)];
  return { kind: 'insert', table, overwrite, hints: allHints, partition, columns, query: query(parser) };
}

function where(parser: Parser): Syntax | undefined {
  return parser.accept('WHERE') ? expression(parser) : undefined;
}

function update(parser: Parser): Update {
  const target = { table: objectName(parser), hints: hints(parser), alias: tableAlias(parser) };
  parser.expect('SET');
  const assignments = parser.list(() => {
    const at = parser.location();
    if (parser.peek(1).key === '.' && parser.peek().text === (target.alias ?? target.table).name) {
      parser.next();
      parser.next();
    }
    const column = parser.name('a column name');
    parser.expect('=');
    return { column, value: expression(parser), at };
  });
  return { kind: 'update', ...target, assignments, where: where(parser) };
}

function deleteFrom(parser: Parser): StatementBody {
  parser.expect('FROM');
  const table = objectName(parser);
  return { kind: 'delete', table, hints: hints(parser), alias: tableAlias(parser), where: where(parser) };
}

function truncate(parser: Parser): StatementBody {
  if (parser.seesName(1)) parser.accept('TABLE');
  return { kind: 'truncate', table: objectName(parser) };
}

function alter(parser: Parser): StatementBody {
  parser.expect('TABLE');
  return alterTable(parser);
}

function use(parser: Parser): StatementBody {
  const word = parser.seesName(1) ? parser.acceptAny('CATALOG', 'DATABASE') : undefined;
  if (word === 'CATALOG') return { kind: 'use-catalog', name: parser.name() };
  return { kind: 'use-database', name: databaseName(parser) };
}

function describe(parser: Parser): StatementBody {
  if (parser.sees('JOB') && (parser.seesName(1) || parser.peek(1).kind === 'string')) return job(parser, 'DESCRIBE');
  if (parser.seesName(1)) parser.acceptAny('TABLE', 'EXTENDED');
  return { kind: 'describe', table: objectName(parser) };
}

function explain(parser: Parser): StatementBody {
  parser.accept('PLAN', 'FOR');
  return { kind: 'explain', statement: parser.nested(() => sourced(parser, statement)) };
}

function procedureCall(parser: Parser): StatementBody {
  const procedure = objectName(parser, 'a procedure name');
  const args = parser.tuple(() => {
    if (parser.peek(1).key !== '=>') return { value: expression(parser) };
    const name = parser.name('the name of an argument');
    parser.next();
    return { name, value: expression(parser) };
  });
  return { kind: 'call', procedure, args };
}

function set(parser: Parser): StatementBody {
  if (parser.atEnd() || parser.sees(';')) return { kind: 'set' };
  const name = looseText(parser, 'the name of a setting', '=');
  parser.expect('=');
  return { kind: 'set', setting: { name, value: looseText(parser, 'a value') } };
}

function reset(parser: Parser): StatementBody {
  if (parser.atEnd() || parser.sees(';')) return { kind: 'reset' };
  return { kind: 'reset', name: looseText(parser, 'the name of a setting') };
}

function job(parser: Parser, word: string): StatementBody {
  parser.expect('JOB');
  return {
    kind: 'job',
    action: word.toLowerCase() as 'pause' | 'resume' | 'stop' | 'describe',
    job: looseText(parser, 'a job name'),
  };
}
