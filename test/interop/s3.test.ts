import assert from 'node:assert/strict';
import { after, before, test } from 'node:test';
import {
  define,
  deletes,
  INT,
  put,
  refused,
  rowsOf,
  STRING,
  testWarehouse,
  VARIANT,
} from '../../libs/paimon/src/testing/tables.js';
import { testFileStore } from '../../libs/storage/src/testing/contract.js';
import { startTestS3 } from '../support/s3.js';

let s3: Awaited<ReturnType<typeof startTestS3>>;
before(async () => {
  s3 = await startTestS3();
});
after(() => s3?.stop());

testFileStore(() => s3.emptyStore());

const definition = define({ part: STRING, id: INT, doc: VARIANT }, { key: ['part', 'id'], partition: ['part'] });
const part = 'a+b /é%';

test('a Paimon table on S3 is written, raced for, compacted, branched and cleaned up', async () => {
  const store = s3.emptyStore();
  const [table, other] = [testWarehouse({}, store).newTable(), testWarehouse({}, store).newTable()];
  const rows = [1, 2, 3].map((id) => [part, id, `{"n":${id}}`]);
  await table.createTag('first', await put(table, definition, rows));
  await Promise.all([
    put(table, definition, [[part, 1, '"new"']]),
    other.write({ definition, changes: [deletes([rows[1]])] }),
  ]);
  const expected = [[part, 1, '"new"'], rows[2]];
  assert.deepEqual(await rowsOf(other, { isUnleased: false }), expected);
  await table.createBranch('b', 'first');
  await table.compact();
  assert.equal(await table.expire({ retainMin: 1, olderThanMs: Number.POSITIVE_INFINITY }), 3);
  await table.removeOrphans(Number.POSITIVE_INFINITY);
  const fresh = testWarehouse({}, store).newTable();
  assert.deepEqual([await rowsOf(fresh), await rowsOf(fresh.branch('b'))], [expected, rows]);
  await refused(rowsOf(testWarehouse({ cacheBytes: 10 }, store).newTable()), 'LIMIT_EXCEEDED', /cache/);
  await table.drop();
  assert.deepEqual(await store.list(), []);
});
