import assert from 'node:assert/strict';
import { test } from 'node:test';
import { formatType, MillraceError, rangeChecker } from '@millrace/model';
import fc from 'fast-check';
import { isFullRun } from '../../../../test/support/full-run.js';
import { compileExpression, evaluateValues, isDeterministic } from '../expr/compile.js';
import { textOf } from '../expr/to-text.js';
import { assertFails, planOf, shop } from '../testing/fixtures.js';
import { functionCases } from '../testing/function-cases.js';
import { matchesShowFilter } from './patterns.js';
import { functionGroups } from './registry.js';

const clock = { now: () => Date.UTC(2030, 4, 6, 7, 8, 9, 10) };
const definitions = [...functionGroups.values()].flat();

function evaluate(expression, context = { clock }) {
  const plan = planOf(`VALUES (${expression})`);
  return { type: plan.fields[0].type, value: evaluateValues(plan, context)[0][0] };
}

for (const line of functionCases.trim().split('\n')) {
  const [expression, result, typeName] = line.split(/ => | :: /);
  test(line, () => {
    if (result.startsWith('!')) return assertFails(() => evaluate(expression), result.slice(1), /./);
    const { type, value } = evaluate(expression);
    assert.equal(textOf(type, value), result);
    if (typeName) assert.equal(formatType(type), typeName);
  });
}

test('every function has a case', () => {
  const words = new Set(functionCases.toUpperCase().match(/\w+/g));
  const spelledOtherwise = ['NEGATE', 'ITEM', 'DATE_CEIL'];
  const names = definitions.map(({ signature }) => signature.names[0]).filter((name) => /^\w+$/.test(name));
  assert.deepEqual(
    names.filter((name) => !words.has(name)),
    spelledOtherwise.toSorted((a, b) => names.indexOf(a) - names.indexOf(b)),
  );
});

test('any function of any arguments gives a value of its type or a coded error', () => {
  const samples =
    `NULL;0;-1;3;2147483647;-9223372036854775808;0.5;-99.99;1e308;CAST('NaN' AS DOUBLE);CAST(1 AS FLOAT);TRUE;'';'a😀'
    ;'DAY';'$.a';'int';'{"a":1}';'2030-01-01';x'00';TO_BITMAP(1);DATE '0000-01-01';DATE '9999-12-31';TIME '01:02:03';NOW()
    ;INTERVAL '1' DAY;INTERVAL '-1' YEAR;ARRAY[];ARRAY[1, NULL];ARRAY['a'];MAP['a', 1];ROW(1, 'a');PARSE_JSON('[1]')`.split(
      ';',
    );
  const held = { BOOLEAN: 'boolean', INT: 'number', FLOAT: 'number', DOUBLE: 'number', DATE: 'number', TIME: 'number' };
  Object.assign(held, { BIGINT: 'bigint', DECIMAL: 'bigint', TIMESTAMP: 'bigint', TIMESTAMP_LTZ: 'bigint' });
  Object.assign(held, { STRING: 'string', VARIANT: 'string' });
  const draws = fc.sample(fc.array(fc.constantFrom(...samples), { minLength: 5, maxLength: 5 }), {
    seed: 4,
    numRuns: isFullRun ? 120 : 40,
  });
  let evaluated = 0;
  for (const { signature } of definitions) {
    for (const [index, draw] of draws.entries()) {
      const count = Math.max(0, signature.parameters.length - (index % 4 === 0 ? 1 : 0));
      const call = `\`${signature.names[0]}\`(${draw.slice(0, count)})`;
      try {
        const { type, value } = evaluate(call);
        if (value !== null) assert.equal(typeof rangeChecker(type)(value), held[type.kind] ?? 'object');
        evaluated++;
      } catch (error) {
        if (!(error instanceof MillraceError) || error.code === 'INTERNAL') assert.fail(`${call}: ${error.stack}`);
      }
    }
  }
  assert.ok(evaluated > 25 * draws.length, `only ${evaluated} calls were evaluated`);
});

test('a user function gets plain values and NULLs, and its faults are coded', () => {
  const calling = (run, expression = 'TWICE(21)') => evaluate(expression, { userFunction: () => run }).value;
  assert.equal(
    calling((n) => n * 2),
    42n,
  );
  assert.equal(
    calling((...args) => JSON.stringify(args).length, "twice(1.50, NULL, DATE '2030-01-01')"),
    26n,
  );
  assert.equal(
    calling(() => undefined),
    null,
  );
  assertFails(() => calling(() => 'many'), 'EVALUATION_FAILED', /'twice' failed: expected BIGINT/);
  assertFails(() => calling(() => assert.fail('no luck')), 'EVALUATION_FAILED', /no luck/);
  assertFails(() => calling(async () => assert.fail('later')), 'EVALUATION_FAILED', /synchronous/);
  assertFails(() => calling(undefined), 'FUNCTION_NOT_FOUND', /twice/);
});

test('the clock is read for each row, unless the statement is bound to one moment', () => {
  const [expr] = planOf('SELECT UNIX_TIMESTAMP() FROM orders').exprs;
  let now = 0;
  const read = compileExpression(expr, { clock: { now: () => (now += 1000) } });
  assert.deepEqual([read([]), read([]), isDeterministic(expr)], [1n, 2n, false]);
  assert.equal(planOf('SELECT UNIX_TIMESTAMP() FROM orders', { ...shop, nowMs: 7000 }).exprs[0].value, 7n);
});

test('SHOW filters match as LIKE does', () => {
  const filter = { pattern: 'a_%', negated: false, ignoreCase: false };
  assert.deepEqual(
    ['a', 'ab', 'Ab'].map((name) => matchesShowFilter(name, filter)),
    [false, true, false],
  );
  assert.equal(matchesShowFilter('Ab', { ...filter, negated: true, ignoreCase: true }), false);
});
