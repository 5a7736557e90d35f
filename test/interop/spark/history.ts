// Snapshots, tags, branches and incremental reads.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { range } from '../../support/load.js';
import { type Engines, options } from './engines.js';

const berths = (ids, boats) => ids.map((id) => `(${id}, ${boats})`);

export function historyTests({ sql, commit, agree, latest, spark }: Engines) {
  for (const isOn of [true, false]) {
    test(`the past is read alike once deletion vectors are turned ${isOn ? 'off' : 'on'}`, async () => {
      const name = `berths_${isOn}`;
      await commit(
        name,
        `CREATE TABLE ${name} (id INT PRIMARY KEY, boats INT) ${options({ 'deletion-vectors.enabled': isOn })};
          INSERT INTO ${name} VALUES ${berths(range(20), 1)}`,
        `INSERT INTO ${name} VALUES ${berths([1, 2, 3], 2)}`,
        `CALL sys.create_tag('${name}', 'updated'); DELETE FROM ${name} WHERE id IN (3, 4); CALL sys.create_tag('${name}', 'thinned')`,
      );
      const id = await latest(name);
      await commit(
        name,
        `ALTER TABLE ${name} SET ('deletion-vectors.enabled' = '${!isOn}'); DELETE FROM ${name} WHERE id = 5`,
      );
      for (const version of ["'updated'", "'thinned'", id])
        await agree(`SELECT * FROM ${name} VERSION AS OF ${version}`);
      await agree(`SELECT * FROM ${name}`);
      await commit(
        name,
        `CALL sys.delete_tag('${name}', 'updated'); CALL sys.delete_tag('${name}', 'thinned'); CALL sys.compact('${name}');
          CALL sys.expire_snapshots('${name}', retain_max => 1)`,
        `INSERT INTO ${name} VALUES (1, 3); DELETE FROM ${name} WHERE id = 6`,
      );
      await agree(`SELECT * FROM ${name}`);
      await agree(`SELECT schema_id FROM \`${name}$schemas\` WHERE options LIKE '%vectors.enabled":"${!isOn}"%'`);
    });
  }

  test('tags, times, branches and rollbacks, across a new bucket count and new names', async () => {
    await commit(
      'moorings',
      `CREATE TABLE moorings (id INT, buoy INT, boats INT, PRIMARY KEY (id, buoy) NOT ENFORCED) ${options({ 'bucket.key': 'id' })};
        INSERT INTO moorings VALUES ${range(20).map((id) => `(${id}, 0, 1)`)}`,
      "DELETE FROM moorings WHERE id = 1; CALL sys.create_tag('moorings', 'spring', time_retained => '1 d')",
    );
    const [[time]] = await sql('SELECT MAX(commit_time) FROM `moorings$snapshots`');
    await commit(
      'moorings',
      "ALTER TABLE moorings SET ('bucket.num' = '7'); ALTER TABLE moorings RENAME boats TO yachts; UPDATE moorings SET yachts = 2",
    );
    await agree(`SELECT * FROM moorings TIMESTAMP AS OF '${time}'`);
    await sql(
      "CALL sys.expire_snapshots('moorings', retain_max => 1); CALL sys.create_branch('moorings', 'trial', 'spring')",
    );
    for (const id of [5, 6, 7]) await agree(`SELECT * FROM moorings VERSION AS OF 'spring' WHERE id = ${id}`);
    await commit('moorings$branch_trial', 'INSERT INTO `moorings$branch_trial` VALUES (2, 0, 9), (30, 0, 9)');
    await agree('SELECT * FROM `moorings$branch_trial`');
    await sql("CALL sys.fast_forward('moorings', 'trial')");
    await agree('SELECT * FROM moorings');
    await sql("CALL sys.rollback_to('moorings', 'spring')");
    await agree('SELECT * FROM moorings');
    await agree('SELECT snapshot_id, commit_kind, total_record_count FROM `moorings$snapshots`');
    await agree('SELECT tag_name, snapshot_id FROM `moorings$tags`');
    await commit('moorings', 'ALTER TABLE moorings RENAME buoy TO float_no');
    await agree('SELECT * FROM moorings');
    await agree("SELECT * FROM moorings VERSION AS OF 'spring'");
    await commit('moorings', 'ALTER TABLE moorings RENAME id TO row_no');
    await agree('SELECT * FROM moorings WHERE row_no = 5');
    // Paimon lays today's options over a tag's columns, and these lack the new name of the bucket key.
    await assert.rejects(spark.sql("SELECT * FROM moorings VERSION AS OF 'spring'"), /all bucket keys/);
    await sql("CALL sys.create_branch('moorings', 'renamed', 'spring')");
    await agree("SELECT * FROM moorings VERSION AS OF 'spring'", 'SELECT * FROM `moorings$branch_renamed`');
  });

  test("a fallback branch supplies a job's figures until a batch run corrects them", async () => {
    await commit(
      'daily',
      `CREATE TABLE rides (dock INT, day STRING);
        CREATE TABLE daily (dock INT, day STRING, rides BIGINT, PRIMARY KEY (dock, day) NOT ENFORCED) PARTITIONED BY (day) ${options()};
        CALL sys.create_branch('daily', 'live'); ALTER TABLE daily SET ('scan.fallback-branch' = 'live')`,
    );
    const ride = (rows) => commit('daily$branch_live', `INSERT INTO rides VALUES ${rows}; CALL sys.sync()`);
    await sql(`SET 'execution.runtime-mode' = 'streaming';
      INSERT INTO \`daily$branch_live\` SELECT dock, day, COUNT(*) FROM rides GROUP BY dock, day`);
    await ride("(1, 'mon'), (1, 'mon'), (2, 'mon'), (1, 'tue')");
    await agree('SELECT * FROM daily');
    await sql(
      "INSERT OVERWRITE daily SELECT dock, day, COUNT(*) - 1 FROM rides WHERE day = 'mon' AND dock = 1 GROUP BY dock, day",
    );
    await ride("(1, 'tue'), (3, 'mon'), (3, 'wed')");
    for (const rest of ['', "WHERE day = 'mon'", "WHERE day = 'tue'", 'WHERE dock = 3'])
      await agree(`SELECT * FROM daily ${rest}`);
    await agree('SELECT COUNT(*) FROM daily');
    await commit('daily$branch_live', "ALTER TABLE `daily$branch_live` SET ('bucket.num' = '5')");
    await ride("(1, 'tue')");
    for (const dock of [1, 3]) await agree(`SELECT * FROM daily WHERE dock = ${dock}`);
    // Paimon's time travel falls back too, so it needs a tag on both.
    await sql("CALL sys.create_tag('daily', 'corrected'); CALL sys.create_tag('daily$branch_live', 'corrected')");
    await agree('SELECT * FROM daily', "SELECT * FROM daily VERSION AS OF 'corrected'");
    await commit('daily', "DELETE FROM daily WHERE day = 'mon'");
    await agree('SELECT * FROM daily');
    await commit('daily', "INSERT INTO daily VALUES (9, 'thu', 9); ALTER TABLE daily RESET ('scan.fallback-branch')");
    await agree('SELECT * FROM daily');
  });

  const between = (table, range) => ({ added: { table, options: { 'incremental-between': range } } });

  test('an incremental read of a log table has the rows that were tiered along with a dropped partition', async () => {
    await commit(
      'calls',
      `CREATE TABLE calls (id INT, day STRING) PARTITIONED BY (day) ${options()}; INSERT INTO calls VALUES (1, 'mon'), (2, 'tue')`,
    );
    const first = await latest('calls');
    await commit(
      'calls',
      "ALTER TABLE calls DROP PARTITION (day = 'mon'); INSERT INTO calls VALUES (3, 'tue'), (4, 'wed')",
      "CALL sys.compact('calls'); INSERT INTO calls VALUES (5, 'mon')",
    );
    await agree(
      'SELECT * FROM calls WHERE id > 2',
      'SELECT * FROM added',
      between('calls', `${first},${await latest('calls')}`),
    );
    await agree('SELECT * FROM calls');
  });

  test('an incremental read of a key table has the rows that replaced whole files', async () => {
    await commit(
      'tides',
      `CREATE TABLE tides (id INT PRIMARY KEY, cm INT) ${options()}; INSERT INTO tides VALUES ${berths(range(6), 1)}`,
    );
    await sql("CALL sys.create_tag('tides', 'low')");
    const first = await latest('tides');
    await commit('tides', `INSERT INTO tides VALUES ${berths(range(8), 2)}; CALL sys.create_tag('tides', 'high')`);
    for (const range of [`${first},${await latest('tides')}`, 'low,high']) {
      await agree('SELECT * FROM tides', 'SELECT * FROM added', between('tides', range));
    }
  });
}
