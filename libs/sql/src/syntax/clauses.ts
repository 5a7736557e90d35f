import type { OptionList, PartitionSpec } from '@millrace/schema';
import { errorAt, type SourceLocation } from '../errors.js';
import type { Alias, CallSyntax, Hint, ObjectName, Syntax } from './ast.js';
import { Cursor } from './cursor.js';

/** Words that may follow a value or a table, and so are an alias only after AS or in backticks. */
const clauseWords = new Set(
  `AND AS CROSS ELSE END EXCEPT FETCH FOR FROM FULL GROUP HAVING INNER INTERSECT JOIN LATERAL LEFT LIMIT MATCH_RECOGNIZE
   NATURAL NOT OFFSET ON OR ORDER OUTER QUALIFY RIGHT SELECT SET THEN UNION USING WHEN WHERE WINDOW WITH`.split(/\s+/),
);

export function call(name: string, args: readonly Syntax[], at: SourceLocation): CallSyntax {
  return { kind: 'call', name, args, at };
}

/** Whether a query starts `distance` tokens ahead. `with` and `values` may also be columns. */
export function seesQuery(cursor: Cursor, distance = 0): boolean {
  const { key } = cursor.peek(distance);
  if (key === 'WITH') return cursor.seesName(distance + 1);
  if (key !== 'VALUES') return key === 'SELECT';
  const next = cursor.peek(distance + 1);
  return next.kind !== 'symbol' || next.key === '(';
}

export function aliasName(cursor: Cursor): string | undefined {
  if (cursor.accept('AS')) return cursor.name('an alias');
  if (cursor.sees('PARTITION', 'BY')) return undefined;
  return cursor.seesName() && !clauseWords.has(cursor.peek().key) ? cursor.name() : undefined;
}

export function tableAlias(cursor: Cursor): Alias | undefined {
  const name = aliasName(cursor);
  if (name === undefined) return undefined;
  return cursor.sees('(') ? { name, columns: cursor.names() } : { name };
}

function dottedName(cursor: Cursor, what: string, partsMax: number): string[] {
  const at = cursor.location();
  const parts = [cursor.name(what)];
  while (cursor.accept('.')) parts.push(cursor.name(what));
  if (parts.length > partsMax) throw errorAt('SQL_SYNTAX', `${what} has at most ${partsMax} parts`, at);
  return parts;
}

export function objectName(cursor: Cursor, what = 'a table name'): ObjectName {
  const at = cursor.location();
  const [name, database] = dottedName(cursor, what, 3).reverse() as [string, string?];
  return database === undefined ? { name, at } : { database, name, at };
}

export function databaseName(cursor: Cursor): string {
  return dottedName(cursor, 'a database name', 2).at(-1) as string;
}

/** Text in quotes, or a bare run of tokens such as `a.b-c` or `-5` up to one of `stops`. */
export function looseText(cursor: Cursor, what: string, ...stops: string[]): string {
  if (cursor.peek().kind === 'string' || cursor.peek().kind === 'quoted') return cursor.next().text;
  const stopped = (): boolean => cursor.atEnd() || cursor.sees(';') || stops.includes(cursor.peek().key);
  if (stopped()) throw cursor.expected(what);
  return cursor.withText(() => {
    let { end } = cursor.next();
    while (!stopped() && cursor.peek().start === end) end = cursor.next().end;
  })[1];
}

export function optionList(cursor: Cursor): OptionList {
  return cursor.tuple(() => {
    const name = looseText(cursor, "an option such as 'name' = 'value'", '=', ',', ')');
    cursor.expect('=');
    return [name, looseText(cursor, 'a value in single quotes', ',', ')')] as const;
  });
}

export function comment(cursor: Cursor): { comment?: string } {
  return cursor.accept('COMMENT') ? { comment: cursor.string() } : {};
}

/** The list after PARTITION. With `dynamic`, a column may come without a value, and is left out. */
export function partitionSpec(cursor: Cursor, dynamic = false): PartitionSpec {
  const entry = (): PartitionSpec => {
    const column = cursor.name('a partition column');
    if (dynamic && !cursor.sees('=')) return [];
    cursor.expect('=');
    if (cursor.sees('NULL')) throw errorAt('INVALID_PARTITION', 'a partition value cannot be NULL', cursor.peek());
    if (cursor.peek(1).kind === 'string') cursor.acceptAny('DATE', 'TIME', 'TIMESTAMP');
    return [[column, looseText(cursor, 'a partition value', ',', ')')]];
  };
  return cursor.parenthesised(() => cursor.list(entry)).flat();
}

/** The hints before the next token. Only OPTIONS is read; the arguments of other engines' hints are skipped. */
export function hints(outer: Cursor): Hint[] {
  return outer.takeHints().flatMap(({ text, line, column }) => {
    const cursor = new Cursor(text, { line, column: column + 3 });
    const found: Hint[] = [];
    for (let depth = 0; !cursor.atEnd(); ) {
      const { kind, key } = cursor.next();
      if (key === '(') depth++;
      else if (key === ')') depth--;
      else if (kind === 'word' && depth === 0) {
        found.push({ name: key, options: key === 'OPTIONS' ? optionList(cursor) : [] });
      }
    }
    return found;
  });
}
