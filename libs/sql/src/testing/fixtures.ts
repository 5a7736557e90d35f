import assert from 'node:assert/strict';
import { type ErrorCode, MillraceError, type Plain, type TableDescriptor, valuePresenter } from '@millrace/model';
import { defineTable } from '@millrace/schema';
import type { BindOptions, ViewDefinition } from '../bind/catalog.js';
import { bindQuery } from '../bind/statements.js';
import { BIGINT } from '../expr/typing.js';
import type { Plan } from '../plan.js';
import type { Statement, StatementOf } from '../syntax/ast.js';
import { parseQuery, parseScript } from '../syntax/statements.js';
import { type Data, interpret } from './interpreter.js';

export function parseOne<Kind extends Statement['kind']>(kind: Kind, text: string): StatementOf<Kind> {
  const [statement, ...rest] = parseScript(text);
  assert.deepEqual([statement?.kind, rest.length], [kind, 0]);
  return statement as StatementOf<Kind>;
}

/** A catalog with the tables and views that a script creates, and the user function `twice`. */
export function optionsFor(script: string): BindOptions {
  const tables = new Map<string, TableDescriptor>();
  const views = new Map<string, ViewDefinition>();
  const placement = { database: 'db', revision: 1, firstSlot: 0, streams: 1, partitions: [], nextPartitionId: 1 };
  for (const statement of parseScript(script)) {
    if (statement.kind === 'create-view') views.set(statement.name.name, { ...statement, database: 'db' });
    if (statement.kind !== 'create-table') continue;
    const { name } = statement.name;
    tables.set(name, { ...defineTable(statement.spec).definition, ...placement, name, id: name });
  }
  return {
    database: 'db',
    catalog: {
      table: (database, name) => (database === 'db' ? tables.get(name) : undefined),
      view: (_database, name) => views.get(name),
      userFunction: (_database, name) => (name === 'twice' ? { name, module: 'twice.js', type: BIGINT } : undefined),
    },
  };
}

export const shop: BindOptions = optionsFor(`
  CREATE TABLE orders (id INT PRIMARY KEY NOT ENFORCED, buyer INT, qty INT, tags ARRAY<STRING>, seen AS PROCTIME());
  CREATE TABLE buyers (id INT, town STRING, label AS COALESCE(town, 'none'), age INT, PRIMARY KEY (id) NOT ENFORCED);
  CREATE TABLE clicks (buyer INT, at TIMESTAMP(3), page VARCHAR(4), day STRING) PARTITIONED BY (day);
  CREATE VIEW big (no, size) AS SELECT id, qty FROM orders WHERE qty > 2;
  CREATE VIEW broken AS SELECT gone FROM orders;
  CREATE VIEW loop AS SELECT * FROM loop`);

const minute = 60_000_000_000n;

export const shopData: Data = new Map([
  [
    'orders',
    [
      [1, 10, 5, ['a', 'b']],
      [2, 10, 1, []],
      [3, 20, 3, null],
      [4, null, null, ['c']],
      [5, 99, 3, null],
    ],
  ],
  [
    'buyers',
    [
      [10, 'Graz', 30],
      [20, null, 41],
      [30, 'Linz', null],
    ],
  ],
  [
    'clicks',
    [
      [10, minute, 'home', 'mon'],
      [10, 4n * minute, 'cart', 'mon'],
      [20, 5n * minute, 'home', 'tue'],
    ],
  ],
]);

export function planOf(sql: string, options: BindOptions = shop): Plan {
  return bindQuery(parseQuery(sql), options).plan;
}

/** The result of a query over the shop, as users receive it but with BIGINTs as numbers. */
export function rowsOf(sql: string): Plain[][] {
  const plan = planOf(sql);
  const presenters = plan.fields.map(({ type }) => valuePresenter(type));
  return interpret(plan, shopData).map((row) =>
    presenters
      .map((present, index) => present(row[index] ?? null))
      .map((value) => (typeof value === 'bigint' ? Number(value) : value)),
  );
}

export function assertFails(attempt: () => unknown, code: ErrorCode, message: RegExp): void {
  assert.throws(attempt, (error) => {
    assert.ok(error instanceof MillraceError, String((error as Error).stack));
    assert.match(error.message, message);
    assert.equal(error.code, code, error.message);
    return true;
  });
}
