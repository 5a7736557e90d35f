import assert from 'node:assert/strict';
import { test } from 'node:test';
import { asOfBackup, check, slateOf } from './checker.js';

const kindsOf = (violations) => violations.map(({ kind }) => kind);

test('the checker names each kind of violation, and allows what overlaps or is unknown', () => {
  const call = (kind, start, end, key, value?, error?) => ({ kind, start, end, keys: [key], values: [value], error });
  const unknown = { code: 'TIMEOUT', retryable: true };
  const found = (calls, outcome = {}) =>
    kindsOf(check(calls, { journal: [], ids: [], job: [], batch: [], ...outcome }));
  const add = call('add', 1, 4, 7);
  assert.deepEqual(found([add, call('read', 2, 3, 7, 0), call('read', 2, 3.5, 7, 1)]), []);
  assert.deepEqual(found([{ ...add, error: unknown }, call('read', 5, 6, 7, 0), call('read', 7, 8, 7, 1)]), []);
  assert.deepEqual(found([add, call('read', 5, 6, 7, 0)]), ['stale']);
  assert.deepEqual(found([add, call('read', 2, 2.5, 7, 1), call('read', 3, 3.5, 7, 0)]), ['stale']);
  assert.deepEqual(found([add, call('read', 5, 6, 7, 2)]), ['doubled']);
  assert.deepEqual(found([call('append', 1, 2, 'a'), call('append', 1, 2, 'b', 0, unknown)]), ['lost']);
  assert.deepEqual(found([call('append', 1, 2, 'a')], { journal: ['a', 'a', 'z'] }), ['doubled', 'error']);
  assert.deepEqual(found([call('resolve', 1, 2, 'a', 1)], { ids: [['a', 2]] }), ['id']);
  assert.deepEqual(found([call('resolve', 1, 2, 'a', 1)], { ids: [['b', 1]] }), ['id', 'lost']);
  assert.deepEqual(found([], { job: ['1,2'], batch: ['1,3'] }), ['job']);
  const readings = (...lake) => ({ readings: { t: { buckets: ['1', '2'], t$lake: lake } } });
  assert.deepEqual(
    [readings('1', '2'), readings('1'), readings('1', '2', '2')].map((outcome) => found([], outcome)),
    [[], ['lake'], ['lake']],
  );

  const overwrites = [1, 3].map((start) => ({ kind: 'overwrite', start, end: start + 1, keys: ['t', start] }));
  const slate = (...versions) => ({ slates: { t: versions.flatMap(slateOf) } });
  assert.deepEqual(found(overwrites, slate(3)), []);
  assert.deepEqual(
    [slate(1), slate(), slate(1, 3)].flatMap((outcome) => found(overwrites, outcome)),
    ['lost', 'lost', 'doubled'],
  );
  const appends = ['a', 'b', 'c'].map((entry, index) => call('append', 2 * index, 2 * index + 1, entry));
  const restored = (...journal) => found(asOfBackup(appends, 2.5, 3.5), { journal });
  assert.deepEqual(
    [restored('a'), restored('a', 'b'), restored('b'), restored('a', 'c')],
    [[], [], ['lost'], ['error']],
  );
});
