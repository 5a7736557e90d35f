/*
 * Runs each .slt file here in a database and a session of its own, in batch mode. A statement ends with `;` at the end
 * of a line, and must succeed unless an error follows it. Lines that start with `--` are comments.
 *
 *   > 1, "a", null    a row, as JSON. The order counts only if the query itself has an ORDER BY
 *   > none            there are no rows
 *   ! CODE words      the statement fails with this code, and these words are in the message
 *   ~ words           one of the notices has these words
 */
import assert from 'node:assert/strict';
import { readdirSync, readFileSync } from 'node:fs';
import { after, test } from 'node:test';
import { fileURLToPath } from 'node:url';
import { parseJson, stringifyJson } from '@millrace/model';
import { parseScript } from '@millrace/sql';
import { startTestCluster } from '../support/cluster.js';

const here = (name) => fileURLToPath(new URL(name, import.meta.url));
const cluster = await startTestCluster({ functionsDir: here('functions') });
after(() => cluster.stop());

function stepsOf(script) {
  const steps = [];
  for (const [index, line] of script.split('\n').entries()) {
    const step = steps.at(-1);
    if (step && !step.sql.endsWith(';')) step.sql += `\n${line}`;
    else if (/^[>!~] /.test(line)) step.expected[line[0]].push(line.slice(2));
    else if (line !== '' && !line.startsWith('--'))
      steps.push({ line: index + 1, sql: line, expected: { '>': [], '!': [], '~': [] } });
  }
  return steps;
}

async function check(session, { sql, expected }) {
  const [failure] = expected['!'];
  if (failure) {
    const [code, ...words] = failure.split(' ');
    const error = await session.sql(sql).then(
      () => assert.fail(`expected ${code}`),
      (thrown) => thrown,
    );
    assert.ok(error.code === code && error.message.includes(words.join(' ')), `got ${error.code} ${error.message}`);
    return;
  }
  const { rows, notices } = await session.sql(sql);
  for (const words of expected['~'])
    assert.ok(
      notices.some((notice) => notice.includes(words)),
      `the notices are ${notices}`,
    );
  const statement = parseScript(sql).at(-1);
  assert.ok(statement.kind !== 'select' || expected['>'].length > 0, 'a query needs its expected rows');
  if (expected['>'].length === 0) return;
  const isOrdered = statement.kind !== 'select' || statement.query.orderBy.length > 0;
  const texts = (all) =>
    isOrdered ? all.map((row) => stringifyJson(row)) : all.map((row) => stringifyJson(row)).sort();
  assert.deepEqual(
    texts(rows),
    texts(expected['>'].filter((row) => row !== 'none').map((row) => parseJson(`[${row}]`))),
  );
}

for (const file of readdirSync(here('.')).filter((name) => name.endsWith('.slt'))) {
  test(file, async (t) => {
    const database = file.replace('.slt', '').replaceAll('-', '_');
    const session = cluster.client.session();
    await session.sql(`CREATE DATABASE \`${database}\`; USE \`${database}\`; SET 'execution.runtime-mode' = 'batch'`);
    // Jobs that were left running would slow every later script.
    t.after(() => cluster.sql(`DROP DATABASE \`${database}\` CASCADE`));
    const faults = [];
    for (const step of stepsOf(readFileSync(here(file), 'utf8'))) {
      await check(session, step).catch((error) => faults.push(`${file}:${step.line}: ${error.message}`));
    }
    assert.ok(faults.length === 0, faults.join('\n'));
  });
}
