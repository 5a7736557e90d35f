import assert from 'node:assert/strict';
import { readdirSync, readFileSync } from 'node:fs';
import { dirname } from 'node:path';
import { test } from 'node:test';
import { MillraceError, stringifyJson, valuePresenter } from '@millrace/model';
import * as arrow from 'apache-arrow';
import fc from 'fast-check';
import { anyType, orNull, seeded } from '../../model/src/testing/arbitraries.js';
import { encodeRows, writeWhole } from './index.js';
import { fileOf, imported } from './testing/files.js';

async function encoded(fields, rows, format, raw = false) {
  const chunks = [];
  for await (const chunk of encodeRows(fields, [rows.slice(0, 1), [], rows.slice(1)], { format, raw })) {
    chunks.push(Buffer.from(chunk));
  }
  return Buffer.concat(chunks);
}

const id = { name: 'id', type: { kind: 'INT' } };
const tables = fc.array(anyType(), { minLength: 1, maxLength: 5 }).chain((types) =>
  fc.array(fc.tuple(...types.map(orNull)), { minLength: 1, maxLength: 6 }).map((rows) => ({
    fields: [id, ...types.map((type, index) => ({ name: ['__proto__', '=a, "b"'][index] ?? `c${index}`, type }))],
    rows: rows.map((row, number) => [number, ...row.map((value, index) => valuePresenter(types[index])(value))]),
  })),
);

for (const [format, numRuns] of Object.entries({ csv: 120, tsv: 30, json: 50, jsonl: 50, parquet: 15 })) {
  test(`every type comes back from ${format} as it went in`, async () => {
    const property = fc.asyncProperty(tables, async ({ fields, rows }) => {
      // Nanosecond timestamps that Parquet cannot hold have a test of their own.
      const bytes = await encoded(fields, rows, format).catch(
        (error) => fc.pre(error.code !== 'OUT_OF_RANGE') ?? Promise.reject(error),
      );
      const result = await imported(bytes, fields, { name: `data.${format}` });
      assert.deepEqual([result.bad, stringifyJson(result.rows)], [[], stringifyJson(rows)]);
    });
    await fc.assert(property, { ...seeded, numRuns });
  });
}

test('CSV runs no formula in a spreadsheet, keeps numbers as numbers, and tells NULL from empty text', async () => {
  const fields = [{ name: '@name', type: { kind: 'STRING' } }, id];
  const texts = ['=1+1', '+1', '-1', '\t=x', ' =x', "'=x", 'a;=b', '', null, '\ufeffa'];
  const rows = texts.map((text) => [text, -1]);
  const cells = [`"'=1+1"`, `"'+1"`, `"'-1"`, `"'\t=x"`, `"' =x"`, `"''=x"`, '"a;=b"', '""', '', '"\ufeffa"'];
  const csv = await encoded(fields, rows, 'csv');
  assert.equal(csv.toString(), `\ufeff"'@name",id\r\n${cells.map((cell) => `${cell},-1\r\n`).join('')}`);
  assert.deepEqual((await imported(csv, fields)).rows, rows);
  assert.deepEqual((await imported(await encoded(fields, rows, 'parquet'), fields)).rows, rows);
  assert.equal(String(await encoded(fields, rows.slice(0, 1), 'csv', true)), '@name,id\n=1+1,-1\n');
});

test('an Arrow file has standard types and exact values, with rows or without', async () => {
  const nanos = { kind: 'TIMESTAMP_LTZ', precision: 9 };
  const types = [
    { kind: 'BIGINT' },
    { kind: 'DECIMAL', precision: 38, scale: 2 },
    nanos,
    { kind: 'ARRAY', element: nanos },
  ];
  const fields = types.map((type, index) => ({ name: `c${index}`, type }));
  const row = [
    2n ** 63n - 1n,
    `-${'9'.repeat(36)}.99`,
    '1969-12-31 23:59:59.999999999',
    ['1970-01-01 00:00:00.000000007'],
  ];
  const bytes = await encoded(fields, [row, [null, null, null, null]], 'arrow');
  assert.equal(bytes.toString('latin1', 0, 6), 'ARROW1');
  const table = arrow.tableFromIPC(new Uint8Array(bytes));
  const [big, decimal, at, list] = types.map((_, index) => table.getChildAt(index));
  assert.deepEqual([table.numRows, String(at.type), at.get(1)], [2, 'Timestamp<NANOSECOND, UTC>', null]);
  assert.deepEqual(
    [big.get(0), String(decimal.get(0)), at.data[0].values[0], list.data[0].children[0].values[0]],
    [row[0], `-${'9'.repeat(38)}`, -1n, 7n],
  );
  assert.equal(arrow.tableFromIPC(new Uint8Array(await encoded(fields, [], 'arrow'))).numCols, 4);
});

test('a timestamp that 64 bits of nanoseconds cannot hold is refused, not wrapped', async () => {
  const fields = [{ name: 'at', type: { kind: 'ARRAY', element: { kind: 'TIMESTAMP', precision: 9 } } }];
  for (const format of ['arrow', 'parquet']) {
    await assert.rejects(encoded(fields, [[['9999-01-01']]], format), {
      code: 'OUT_OF_RANGE',
      message: /'at'.*TIMESTAMP\(6\)/,
    });
  }
});

test('a failed export leaves the earlier file as it was', async () => {
  const path = fileOf('earlier');
  async function* failing() {
    yield 'some';
    throw new MillraceError('TIMEOUT', 'no answer');
  }
  await assert.rejects(writeWhole(path, failing()), { code: 'TIMEOUT' });
  assert.equal(readFileSync(path, 'utf8'), 'earlier');
  assert.deepEqual(
    readdirSync(dirname(path)).filter((name) => name.endsWith('.part')),
    [],
  );
});
