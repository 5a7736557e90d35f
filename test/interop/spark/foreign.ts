// What happens when Spark writes to a table of Millrace.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { range } from '../../support/load.js';
import { type Engines, options } from './engines.js';

const changes = [
  "INSERT INTO $ VALUES (90, 1, 'east')",
  "INSERT OVERWRITE $ VALUES (90, 1, 'east')",
  'DELETE FROM $ WHERE id = 1',
  'UPDATE $ SET tons = 90 WHERE id = 1',
  'TRUNCATE TABLE $',
  "ALTER TABLE $ DROP PARTITION (pier = 'east')",
  "CALL sys.compact(table => '$', compact_strategy => 'full', options => 'compaction.min.file-num=2')",
  'ALTER TABLE $ ADD COLUMN flag STRING',
  'ALTER TABLE $ RENAME COLUMN tons TO kilos',
  "ALTER TABLE $ SET TBLPROPERTIES ('owner.team' = 'ports')",
];

export function foreignTests({ sql, commit, agree, spark }: Engines) {
  const create = (name, key) =>
    commit(
      name,
      `CREATE TABLE ${name} (id INT, tons INT, pier STRING${key}) PARTITIONED BY (pier) ${options({ 'bucket.num': '1' })};
        INSERT INTO ${name} VALUES (1, 1, 'east'), (2, 1, 'east'), (3, 1, 'west')`,
      `INSERT INTO ${name} VALUES (2, 2, 'east')`,
    );

  for (const [kind, key] of [
    ['log', ''],
    ['key', ', PRIMARY KEY (id, pier) NOT ENFORCED'],
  ]) {
    test(`a ${kind} table carries on after ANALYZE TABLE`, async () => {
      const name = `analyzed_${kind}`;
      await create(name, key);
      await sql(`INSERT INTO ${name} VALUES (4, 1, 'west')`);
      const rows = await sql(`SELECT * FROM ${name} ORDER BY id, tons`);
      for (const rest of ['', 'FOR ALL COLUMNS']) await spark.sql(`ANALYZE TABLE ${name} COMPUTE STATISTICS ${rest}`);
      assert.deepEqual(await sql(`SELECT * FROM ${name} ORDER BY id, tons`), rows);
      await commit(name, ...range(3).map((tons) => `INSERT INTO ${name} VALUES (1, ${tons}, 'east')`));
      await sql(
        `CALL sys.expire_snapshots('${name}', retain_max => 1); CALL sys.remove_orphan_files('${name}', ${Date.now()})`,
      );
      await agree(`SELECT * FROM ${name}`);
      assert.equal((await spark.sql(`SELECT * FROM \`${name}$statistics\``)).length, 1);

      await spark.sql(`ANALYZE TABLE ${name} COMPUTE STATISTICS`);
      await sql(`CALL sys.create_tag('${name}', 'ours')`);
      await spark.sql(`CALL sys.create_tag('${name}', 'theirs')`);
      await commit(name, `INSERT INTO ${name} VALUES (5, 1, 'west')`);
      for (const tag of ['ours', 'theirs']) await agree(`SELECT * FROM ${name} VERSION AS OF '${tag}'`);
      await sql(`CALL sys.rollback_to('${name}', 'theirs')`);
      await agree(`SELECT * FROM ${name}`);
    });

    test(`each change that Spark makes to a ${kind} table is refused until it is erased`, async (t) => {
      const name = `contested_${kind}`;
      await create(name, key);
      for (const [index, change] of changes.entries()) {
        await t.test(change, async () => {
          await sql(`INSERT INTO ${name} VALUES (${10 + index}, 1, 'east')`);
          const rows = await sql(`SELECT * FROM ${name} ORDER BY id, tons`);
          await spark.sql(change.replace('$', name));
          await assert.rejects(sql(`CALL sys.tier('${name}')`), { code: 'DATA_DAMAGED', message: /sys\.reclaim/ });
          await commit(name, `CALL sys.reclaim('${name}')`);
          assert.deepEqual(await sql(`SELECT * FROM \`${name}$lake\` ORDER BY id, tons`), rows);
          await agree(`SELECT * FROM ${name}`);
        });
      }
    });
  }
}
