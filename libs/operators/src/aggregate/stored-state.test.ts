// Running jobs have stored these bytes. The digests were made by the code of the first release, and must never change.
import assert from 'node:assert/strict';
import { createHash } from 'node:crypto';
import { test } from 'node:test';
import { encodeBitmap32, RoaringBitmap32 } from '@millrace/merge';
import { Changes } from '../flow/changes.js';
import { stepsFlow } from '../flow/steps.js';
import { planQuery } from '../plan/results.js';
import { State } from '../state/state.js';
import { Scenario } from '../testing/scenario.js';
import { aggregateOperator } from './aggregate.js';
import { combiner } from './combiner.js';

/** For each call: over rows that only come, and over rows that may be retracted. */
const digests = {
  'COUNT(*)': ['298d5503f80b', '298d5503f80b'],
  'COUNT(DISTINCT s, b)': ['171c45b4cdb0', '171c45b4cdb0'],
  'SUM(n)': ['69686c914aa1', '69686c914aa1'],
  'SUM(DISTINCT n)': ['90a524a69ca2', '90a524a69ca2'],
  'AVG(d)': ['3e1bf7915386', '3e1bf7915386'],
  'MIN(n)': ['5861178187dc', '44bf0d4307bf'],
  'MAX(s)': ['4fcd7008a14b', '1e8494459736'],
  'FIRST_VALUE(s)': ['6f794f52eec7', '99c7406e9d61'],
  'LAST_VALUE(s)': ['c3810bdfa215', '6385c0f62757'],
  'FIRST_VALUE(s ORDER BY n)': ['fb4d11d5d5b6', '4e44d3ff52d7'],
  'LAST_VALUE(s ORDER BY n DESC)': ['fb4d11d5d5b6', '00df30472156'],
  'LISTAGG(DISTINCT s)': ['932fd7ae4641', '932fd7ae4641'],
  'ARRAY_AGG(n ORDER BY s)': ['e548e65f3114', 'e548e65f3114'],
  'BOOL_AND(b)': ['024d96234242', '024d96234242'],
  'BOOL_OR(DISTINCT b)': ['024d96234242', '024d96234242'],
  'VAR_SAMP(d)': ['6659be68c0f3', '6659be68c0f3'],
  'STDDEV_POP(d)': ['6659be68c0f3', '6659be68c0f3'],
  'RB_BUILD_AGG(n)': ['df5afacf9a26', '67fb44ea5d91'],
  'RB_OR_AGG(bits)': ['45a87eb162de', '8440bd3681c3'],
  'RB_AND_AGG(bits)': ['2347e102ca40', '387b46b71da7'],
  'RB_XOR_AGG(bits)': ['bd2abe07b616', 'bd2abe07b616'],
  'RB_XOR_AGG(DISTINCT bits)': ['98b78e14c2ed', '98b78e14c2ed'],
};

const rows = Array.from({ length: 12 }, (_, id) => ({
  id,
  n: id === 3 ? null : BigInt((id * 7) % 11),
  d: id / 10,
  s: 'abcde'[id % 5],
  b: id % 4 > 0,
  bits: encodeBitmap32(new RoaringBitmap32([1, id % 5])),
}));

/** Of all that the first step of the aggregate is sent and stores. */
async function digestOf(call, key) {
  const scenario = new Scenario(`CREATE TABLE t (id INT ${key}, n BIGINT, d DOUBLE, s STRING, b BOOLEAN, bits BYTES)`);
  const { stages } = planQuery(scenario.planOf(`SELECT ${call} FROM t`));
  const [{ head: source, steps }, { head }] = stages;
  const state = new State({ get: async (keys) => keys.map(() => null) });
  const context = { state, pacer: { isDue: false }, evaluation: {}, reject: assert.fail };
  const hash = createHash('sha256');
  const operator = aggregateOperator(head, context, async () => undefined);
  const { gather, flush } = combiner(head, context, (changes) => {
    for (const [identity, part] of changes.rows) hash.update(identity).update(part);
    return operator.process([{ input: 0, changes }]);
  });
  const input = new Changes();
  for (const row of rows)
    input.add(
      source.read.columns.map(({ name }) => row[name]),
      1,
    );
  await stepsFlow(steps, context, gather)(input).then(flush);
  for (const { group, sub, value } of state.takePuts()) hash.update(group).update(sub).update(value);
  return hash.digest('hex').slice(0, 12);
}

test('each aggregate sends and stores what it did in the first release', async () => {
  const found = {};
  for (const call of Object.keys(digests))
    found[call] = [await digestOf(call, ''), await digestOf(call, 'PRIMARY KEY NOT ENFORCED')];
  assert.deepEqual(found, digests);
});
