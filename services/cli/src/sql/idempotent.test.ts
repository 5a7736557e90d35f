import assert from 'node:assert/strict';
import { test } from 'node:test';
import { MillraceError } from '@millrace/model';
import { checkIdempotent, isAlreadyDone } from './idempotent.js';

const named = "SET 'pipeline.name' = 'j';";

test('definitions and named jobs may be run again', () => {
  checkIdempotent(`CREATE DATABASE d; USE d; CREATE TABLE t (id INT PRIMARY KEY); -- DROP TABLE t
    ALTER TABLE t ADD n INT; ALTER TABLE t SET ('table.log.ttl' = '1d'); DROP VIEW IF EXISTS v;
    CREATE VIEW v AS SELECT 'DELETE FROM t' AS text; SHOW TABLES;
    ${named} INSERT INTO u WITH w AS (SELECT * FROM t) SELECT * FROM w;
    EXECUTE STATEMENT SET BEGIN INSERT INTO u SELECT * FROM t; END;`);
});

test('a statement that would lose or repeat something is refused, with its place', () => {
  for (const [statement, reason] of [
    ['INSERT INTO u SELECT * FROM t', /name its job/],
    [`${named} RESET; INSERT INTO u SELECT * FROM t`, /name its job/],
    [`${named} INSERT INTO t VALUES (1)`, /writes rows/],
    [`${named} INSERT INTO t SELECT 1`, /writes rows/],
    [`${named} INSERT OVERWRITE u SELECT * FROM t`, /writes rows/],
    [`${named} SET 'execution.runtime-mode' = 'BATCH'; INSERT INTO u SELECT * FROM t`, /writes rows/],
    ['UPDATE t SET n = n + 1', /by hand/],
    ['DROP TABLE IF EXISTS t', /by hand/],
    ['ALTER TABLE t DROP n', /by hand/],
    ['ALTER TABLE t ADD (a INT, b INT)', /one column/],
    ["ALTER TABLE t ADD PARTITION (day = '1')", /IF NOT EXISTS/],
    ['DROP FUNCTION f', /IF EXISTS/],
  ]) {
    const check = () => checkIdempotent(`CREATE DATABASE d;\n${statement}`);
    assert.throws(check, { code: 'UNSUPPORTED', message: reason }, statement);
    assert.throws(check, /line 2/);
  }
});

test('a name that is taken excuses a definition, but not a job', () => {
  const taken = new MillraceError('ALREADY_EXISTS', 'taken');
  assert.equal(isAlreadyDone('CREATE DATABASE d', taken), true);
  assert.equal(isAlreadyDone('CREATE DATABASE d', new MillraceError('TIMEOUT', 'late')), false);
  assert.equal(isAlreadyDone('INSERT INTO u SELECT * FROM t', taken), false);
  assert.equal(isAlreadyDone('CREATE MATERIALIZED VIEW v AS SELECT * FROM t', taken), false);
});
