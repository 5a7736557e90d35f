// Tables of every kind, through writes, changes of columns and buckets, and compaction.
import { test } from 'node:test';
import { range } from '../../support/load.js';
import { type Engines, options } from './engines.js';

const merging = { 'deletion-vectors.enabled': 'false' };
const key = ', PRIMARY KEY (id, quay) NOT ENFORCED';
const byQuay = 'PARTITIONED BY (quay)';
const kinds = {
  log: ['', '', {}],
  bucketed_log: ['', byQuay, { 'bucket.key': 'id' }],
  keyed: [key, '', {}],
  keyed_by_prefix: [key, '', { 'bucket.key': 'id' }],
  partitioned: [key, byQuay, {}],
  merged_on_read: [key, byQuay, merging],
};

const engines = {
  first_row: { 'merge-engine': 'first-row' },
  versioned: { 'table.merge-engine': 'versioned', 'table.merge-engine.versioned.ver-column': 'tons' },
  sequenced: { 'sequence.field': 'tons' },
  partial: { 'merge-engine': 'partial-update', 'fields.tons.sequence-group': 'cargo' },
  summed: {
    'merge-engine': 'aggregation',
    'fields.tons.aggregate-function': 'sum',
    'fields.cargo.aggregate-function': 'listagg',
  },
};

const loads = (ids, tons) =>
  ids.map((id) => `(${id}, '${['north', 'a/b=c', 'süd'][id % 3]}', ${tons + id}, 'load ${tons}')`);

export function tableTests({ sql, commit, agree }: Engines) {
  for (const [name, [constraint, partitioning, more]] of Object.entries(kinds)) {
    test(`the table ${name} is read alike after each change`, async () => {
      const check = async (tons = 'tons') => {
        await agree(`SELECT * FROM ${name}`);
        await agree(`SELECT COUNT(*) FROM ${name}`);
        await agree(`SELECT MIN(${tons}), MAX(${tons}), MAX(id) FROM ${name}`);
        await agree(`SELECT quay, COUNT(*) FROM ${name} GROUP BY quay`);
        for (const id of [7, 8]) await agree(`SELECT * FROM ${name} WHERE id = ${id} AND quay IN ('a/b=c', 'süd')`);
        await agree(`SELECT id FROM ${name} WHERE ${tons} < 20`);
      };
      await commit(
        name,
        `CREATE TABLE ${name} (id INT, quay STRING, tons INT, cargo STRING${constraint}) ${partitioning} ${options(more)};
          INSERT INTO ${name} VALUES ${loads(range(30), 0)}`,
        `INSERT INTO ${name} VALUES ${loads([1, 7, 40], 100)}`,
        `INSERT INTO ${name} VALUES ${loads([1, 7, 40], 200)}`,
        ...(constraint ? [`DELETE FROM ${name} WHERE id IN (0, 40)`] : []),
      );
      await check();
      // Only one partition is written, so the others keep their old count of buckets.
      await commit(
        name,
        `ALTER TABLE ${name} RENAME tons TO weight; ALTER TABLE ${name} MODIFY weight BIGINT; ALTER TABLE ${name} DROP cargo;
          ALTER TABLE ${name} ADD cargo DOUBLE; ALTER TABLE ${name} SET ('bucket.num' = '5');
          INSERT INTO ${name} VALUES (7, 'a/b=c', 5000000000, 0.5)`,
      );
      await check('weight');
      await agree(`SELECT id FROM ${name} WHERE cargo IS NULL`);
      await sql(
        `INSERT OVERWRITE ${name} SELECT * FROM ${name} WHERE id % 3 > 0 AND id < 20; CALL sys.compact('${name}')`,
      );
      await check('weight');
    });
  }

  for (const [engine, more] of Object.entries(engines)) {
    test(`the merge engine of ${engine} is not applied a second time, with deletion vectors or without`, async () => {
      for (const [name, vectors] of [
        [`${engine}_masked`, {}],
        [`${engine}_merged`, merging],
      ]) {
        await commit(
          name,
          `CREATE TABLE ${name} (id INT PRIMARY KEY, tons INT, cargo STRING) ${options({ ...more, ...vectors })};
            INSERT INTO ${name} VALUES (1, 5, 'salt'), (2, 5, 'coal'), (3, 5, 'wool')`,
          `INSERT INTO ${name} VALUES (1, 9, NULL), (2, 1, 'tea'), (4, 1, 'rope')`,
        );
        await agree(`SELECT * FROM ${name}`);
      }
    });
  }

  test('partitions of any type are found and filtered', async () => {
    const values = {
      INT: ['-1', '7'],
      'TIMESTAMP_LTZ(6)': ["'2031-05-06 07:00:00'", "'2031-05-06 07:08:09.123456'"],
      BOOLEAN: ['TRUE', 'FALSE'],
      STRING: ["''", "'50% / é'"],
      BYTES: ["X'ff01'", "X'00'"],
      DOUBLE: ['0.5', '1e21'],
      'DECIMAL(6, 2)': ['1.50', '-0.05'],
      DATE: ["DATE '1969-12-31'", "DATE '2031-05-06'"],
      'TIMESTAMP(3)': ["'2031-05-06 07:00:00'", "'2031-05-06 07:08:09.120'"],
    };
    for (const [index, [type, [first, second]]] of Object.entries(values).entries()) {
      const name = `parts_${index}`;
      const rows = [first, second].map((value, id) => `(${id}, CAST(${value} AS ${type}))`);
      await commit(
        name,
        `CREATE TABLE ${name} (id INT, part ${type}) PARTITIONED BY (part) ${options()}; INSERT INTO ${name} VALUES ${rows}`,
      );
      await agree(`SELECT * FROM ${name}`);
      await agree(`SELECT id FROM ${name} WHERE part = ${second}`);
    }
  });
}
