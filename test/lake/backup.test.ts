import assert from 'node:assert/strict';
import { randomBytes } from 'node:crypto';
import { cpSync, readdirSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { after, test } from 'node:test';
import { backUp } from '@millrace/backup';
import { Neighbours, sourceOf } from '../support/backup.js';
import { runCli } from '../support/cli.js';
import { collect, startTestCluster, TestClock } from '../support/cluster.js';
import { fullRunOnly } from '../support/full-run.js';
import { tempDir } from '../support/index.js';
import { watchLakeSteps } from '../support/lake-steps.js';
import { sorted, sqlOf, tiered } from './support.js';

let onStep = async (_step) => undefined;
const clock = new TestClock();
await watchLakeSteps((step) => onStep(step));
const cluster = await startTestCluster({ clock });
const neighbours = new Neighbours(cluster);
after(() => neighbours.close().then(() => cluster.stop()));
const own = await neighbours.at('millrace');
const { sql } = sqlOf(cluster);
const { lake } = cluster.options;

let count = 0;
const another = () => neighbours.at(`copy${count++}`);
const answers = (of, queries) => Promise.all(queries.map(async (query) => sorted(await of.sql(query))));

function copyOf(directory) {
  const copy = tempDir();
  cpSync(directory, copy, { recursive: true });
  return copy;
}

/** Leaves the rows so far in the lake alone. */
async function trim(name) {
  await sql(`CALL sys.tier('${name}')`);
  clock.time += 7_200_000;
  await sql(`CALL sys.maintain('${name}')`);
}

const createLog = (name) =>
  sql(
    `CREATE TABLE ${name} (n INT) WITH ('bucket.num' = '2', 'table.log.ttl' = '1h', ${tiered}); INSERT INTO ${name} VALUES (1), (2)`,
  );

test(
  'a backup has the lake of its moment, with tags and branches, whatever happens while it is written',
  fullRunOnly,
  async () => {
    // The large file makes the backup yield before it has come to the other tables.
    await sql(`CREATE TABLE large (data BYTES) WITH (${tiered})`);
    for (const _ of [1, 2, 3]) await cluster.client.table('large').write({ data: randomBytes(900_000) });
    await createLog('visits');
    await createLog('doomed');
    await sql(`CREATE TABLE fares (stop INT PRIMARY KEY, pence INT) WITH (${tiered}); INSERT INTO fares VALUES (1, 10), (2, 20);
    CALL sys.create_tag('fares', 'old'); CALL sys.create_branch('fares', 'cheap', 'old');
    UPDATE fares SET pence = 30 WHERE stop = 1; CALL sys.create_tag('fares', 'new');
    INSERT INTO \`fares$branch_cheap\` VALUES (3, 1); CALL sys.tier('large'); CALL sys.tier('doomed')`);
    await trim('visits');
    await sql(
      "INSERT INTO visits VALUES (3); ALTER TABLE visits SET ('bucket.num' = '3'); INSERT INTO visits VALUES (4)",
    );
    const queries = [
      'large',
      'visits',
      'doomed',
      'fares',
      "fares VERSION AS OF 'old'",
      "fares VERSION AS OF 'new'",
      '`fares$branch_cheap`',
    ].map((from) => `SELECT * FROM ${from}`);
    const wanted = await answers(own, queries);

    const chunks = [];
    for await (const chunk of backUp(own.site)) {
      if (chunks.push(chunk) !== 2) continue;
      await sql(`INSERT OVERWRITE visits VALUES (9); CALL sys.expire_snapshots(\`table\` => 'visits', retain_max => 1);
      CALL sys.delete_branch('fares', 'cheap'); CALL sys.rollback_to('fares', 'old'); DROP TABLE doomed`);
    }

    const copy = await another();
    const place = tempDir();
    const node = await copy.addNode({ lake: place });
    await copy.restore(sourceOf(Buffer.concat(chunks)));
    assert.deepEqual(await answers(copy, queries), wanted);
    await copy.sql(
      "INSERT INTO visits VALUES (5); CALL sys.tier('visits'); CALL sys.rollback_to('fares', 'old'); DROP TABLE doomed",
    );
    assert.deepEqual((await copy.sql('SELECT n FROM visits ORDER BY n')).flat(), [1, 2, 3, 4, 5]);
    assert.deepEqual(await copy.client.table('fares').lookup({ stop: 1 }), { stop: 1, pence: 10 });
    assert.deepEqual(readdirSync(join(place, 'default.db')).sort(), ['fares', 'large', 'visits']);
    assert.deepEqual([own.notices, copy.notices], [[], []]);
    await cluster.removeNode(node);
    await sql('DROP TABLE large; DROP TABLE fares; DROP TABLE visits');
  },
);

test('a backup from the middle of an overwrite restores the old rows or the new', fullRunOnly, async () => {
  await sql(`CREATE TABLE halves (n INT PRIMARY KEY) WITH (${tiered}); INSERT INTO halves VALUES (1), (2)`);
  const taken = new Map();
  onStep = async (step) => {
    if (['settled', 'replaced'].includes(step)) taken.set(step, await own.backUp());
  };
  await sql('INSERT OVERWRITE halves VALUES (3)');
  onStep = async () => undefined;
  for (const [step, rows] of Object.entries({ settled: [1, 2, 4], replaced: [3, 4] })) {
    const [copy, place] = [await another(), tempDir()];
    await copy.restore(taken.get(step), { lake: place });
    const node = await copy.addNode({ lake: place });
    await copy.sql('INSERT INTO halves VALUES (4)');
    assert.deepEqual((await copy.sql('SELECT n FROM halves ORDER BY n')).flat(), rows, step);
    assert.equal((await collect(copy.client.table('halves').scan())).length, rows.length, step);
    await cluster.removeNode(node);
  }
  await sql('DROP TABLE halves');
});

test('a restore onto a lake that does not match is refused, by the command or else by the nodes', async () => {
  await createLog('visits');
  await sql("CALL sys.tier('visits')");
  const copy = await another();
  const refused = (source, place, message) => assert.rejects(copy.restore(source, { lake: place }), { message });
  for (const [change, message] of [
    [() => sql('INSERT INTO visits VALUES (3)').then(() => trim('visits')), /older copy/],
    [() => sql("ALTER TABLE visits SET ('bucket.num' = '3'); CALL sys.tier('visits')"), /bucket count/],
    [() => sql('INSERT OVERWRITE visits VALUES (7)'), /before the rows were last replaced/],
  ]) {
    const older = copyOf(lake);
    await change();
    await refused(await own.backUp({ withoutLake: true }), older, message);
    await assert.rejects(own.backUp({ lake: older }), { code: 'DATA_DAMAGED', message });
  }
  const fitting = copyOf(lake);
  await sql("INSERT INTO visits VALUES (8); CALL sys.create_tag('visits', 'kept')");
  const [bare, full] = [await own.backUp({ withoutLake: true }), await own.backUp()];
  await refused(bare, tempDir(), /no snapshot of the table; the backup holds no files/);
  await refused(full, fitting, /lacks tag\/tag-kept; give an empty one/);
  await sql("INSERT INTO visits VALUES (9); CALL sys.tier('visits')");
  for (const source of [bare, full]) await refused(source, lake, /newer than the backup/);

  // An older copy fits for as long as the log has the rest.
  await copy.restore(bare, { lake: fitting });
  let node = await copy.addNode({ lake: fitting });
  await copy.sql("INSERT INTO visits VALUES (10); CALL sys.tier('visits')");
  assert.deepEqual((await copy.sql('SELECT n FROM visits ORDER BY n')).flat(), [7, 8, 10]);
  await cluster.removeNode(node);
  await assert.rejects((await another()).restore(await own.backUp({ withoutLake: true }), { lake: fitting }), {
    message: /another cluster has written/,
  });

  const unchecked = await another();
  await unchecked.restore(full);
  assert.match(unchecked.notices[0], /neither restored nor checked/);
  const place = copyOf(lake);
  node = await unchecked.addNode({ lake: place });
  // These take every bucket past the offsets of that lake.
  for (let n = 0; n < 12; n++) await unchecked.client.table('visits').write({ n: 0 });
  await assert.rejects(unchecked.sql('SELECT * FROM visits'), {
    code: 'DATA_DAMAGED',
    message: /newer than the backup/,
  });
  rmSync(join(place, 'default.db'), { recursive: true });
  const file = join(tempDir(), 'backup');
  writeFileSync(file, Buffer.concat(await collect(full.open())));
  const { stderr } = await runCli([
    'restore',
    file,
    '--lake-only',
    '--servers',
    cluster.nats.url,
    '--prefix',
    `copy${count - 1}`,
  ]);
  assert.equal(stderr, "Restored the lake's files of 1 table.\n");
  assert.deepEqual(await unchecked.sql('SELECT COUNT(*), SUM(n) FROM visits'), [[14n, 15n]]);
  await cluster.removeNode(node);
});

test('an interrupted restore fills the lake when it is run again, and no restore touches a foreign table', async () => {
  const source = await own.backUp();
  const [copy, place] = [await another(), tempDir()];
  const directory = join(place, 'default.db/visits');
  cpSync(join(lake, 'default.db/visits'), directory, { recursive: true });
  await assert.rejects(copy.restore(source, { lake: place }), {
    code: 'ALREADY_EXISTS',
    message: /not this cluster's/,
  });
  rmSync(directory, { recursive: true });

  const [bytes] = await collect(source.open());
  let opened = 0;
  const failing = { name: 'b', open: () => sourceOf(opened++ === 0 ? bytes : bytes.subarray(0, -1)).open() };
  await assert.rejects(copy.restore(failing, { lake: place }), { message: /cut short/ });
  await copy.restore(source, { lake: place });
  const filesOf = (root) => readdirSync(join(root, 'default.db/visits'), { recursive: true }).sort();
  assert.deepEqual(filesOf(place), filesOf(lake));
  assert.deepEqual(copy.notices, []);
});

test('a backup names a file that the lake has lost, and says so when it cannot find the lake', async () => {
  const damaged = copyOf(lake);
  const [lost] = readdirSync(damaged, { recursive: true }).filter((name) => /visits.*parquet$/.test(name));
  rmSync(join(damaged, lost));
  await assert.rejects(own.backUp({ lake: damaged }), { code: 'DATA_DAMAGED', message: /\.parquet.* is missing/ });
  await assert.rejects(own.backUp({ lake: tempDir() }), { code: 'DATA_DAMAGED', message: /no snapshot/ });

  await cluster.removeNode();
  rmSync(lake, { recursive: true });
  await own.backUp();
  assert.match(own.notices.join(), /^the backup lacks the rows that only the lake has/);
});
