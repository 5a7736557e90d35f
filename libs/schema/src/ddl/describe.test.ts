import assert from 'node:assert/strict';
import { test } from 'node:test';
import { describeTable, showCreateTable } from '../index.js';
import { define, described, INT, STRING } from '../testing/tables.js';

const shown = described(
  define(
    { bucket: '2', "it's": "o'clock" },
    {
      primaryKey: ['day', 'id'],
      partitionKey: ['day'],
      columns: [
        { name: 'id', type: INT, comment: "the 'key'" },
        { name: 'a`b', expression: 'id + 1' },
        { name: 'day', type: STRING },
        { name: 'at', type: { kind: 'TIMESTAMP', precision: 3 } },
      ],
      watermark: { column: 'at', expression: "at - INTERVAL '5' SECOND" },
      comment: 'stock',
    },
  ).definition,
);

test('SHOW CREATE TABLE quotes every name and text', () => {
  assert.deepEqual(showCreateTable(shown).split('\n'), [
    'CREATE TABLE `default`.`stock` (',
    "  `id` INT NOT NULL COMMENT 'the ''key''',",
    '  `a``b` AS id + 1,',
    '  `day` STRING NOT NULL,',
    '  `at` TIMESTAMP(3),',
    "  WATERMARK FOR `at` AS at - INTERVAL '5' SECOND,",
    '  PRIMARY KEY (`day`, `id`) NOT ENFORCED',
    ')',
    "COMMENT 'stock'",
    'PARTITIONED BY (`day`)',
    'WITH (',
    "  'bucket' = '2',",
    "  'it''s' = 'o''clock'",
    ')',
  ]);
});

test('DESCRIBE lists stored and computed columns in order', () => {
  assert.deepEqual(describeTable(shown), [
    ['id', 'INT', false, 'PRI(day, id)', null, null, "the 'key'"],
    ['a`b', null, true, null, 'AS id + 1', null, null],
    ['day', 'STRING', false, 'PRI(day, id)', null, null, null],
    ['at', 'TIMESTAMP(3)', true, null, null, "at - INTERVAL '5' SECOND", null],
  ]);
  assert.equal(describeTable(shown, () => 'INT')[1][1], 'INT');
});
