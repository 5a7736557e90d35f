// Tables that we write, and reads of them in which another implementation of Paimon must get the rows that we get.
import assert from 'node:assert/strict';
import { execFile } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import type { Row } from '@millrace/model';
import {
  altered,
  BIGINT,
  define,
  deletes,
  INT,
  put,
  rowsOf,
  STRING,
  testWarehouse,
  VARIANT,
} from '../../../libs/paimon/src/testing/tables.js';

export const beside = (name: string) => fileURLToPath(new URL(name, import.meta.url));
export const run = promisify(execFile);

interface Read {
  readonly name: string;
  readonly table: string;
  readonly options: Record<string, string>;
  readonly equals?: [column: string, value: string | number];
  /** The reader must skip all buckets but one. */
  readonly isOneBucket?: boolean;
}

const decimal = (precision: number, scale: number) => ({ kind: 'DECIMAL', precision, scale });
const timed = (kind: string, precision: number) => ({ kind, precision });
const pair = {
  kind: 'ROW',
  fields: [
    { name: 'n', type: INT },
    { name: 'at', type: timed('TIMESTAMP', 3) },
  ],
};

/** For each column, its type and two values. */
const samples = {
  boolean: [{ kind: 'BOOLEAN' }, true, false],
  tinyint: [{ kind: 'TINYINT' }, -128, 127],
  smallint: [{ kind: 'SMALLINT' }, -32768, 32767],
  int: [INT, -(2 ** 31), 2 ** 31 - 1],
  bigint: [BIGINT, -(2n ** 63n), 2n ** 63n - 1n],
  float: [{ kind: 'FLOAT' }, Math.fround(0.1), -2.5],
  double: [{ kind: 'DOUBLE' }, 1e300, -0.1],
  decimal5: [decimal(5, 2), -99_999n, 1n],
  decimal18: [decimal(18, 4), 10n ** 18n - 1n, -1n],
  decimal25: [decimal(25, 5), -(10n ** 24n), 5n],
  decimal38: [decimal(38, 10), 10n ** 38n - 1n, -7n],
  char: [{ kind: 'CHAR', length: 3 }, 'abc', 'é😀z'],
  varchar: [{ kind: 'STRING', length: 20 }, '', 'seven..'],
  string: [STRING, 'long '.repeat(30), '😀'],
  binary: [{ kind: 'BINARY', length: 2 }, Buffer.of(0, 255), Buffer.of(128, 1)],
  bytes: [{ kind: 'BYTES' }, Buffer.alloc(0), Buffer.alloc(40, 200)],
  date: [{ kind: 'DATE' }, -365, 20_000],
  time: [timed('TIME', 3), 1, 86_399_999],
  seconds: [timed('TIMESTAMP', 0), -1_000_000_000n, 1_700_000_000_000_000_000n],
  millis: [timed('TIMESTAMP', 3), -1_000_000n, 1_700_000_000_123_000_000n],
  micros: [timed('TIMESTAMP', 6), -1000n, 1_700_000_000_123_456_000n],
  nanos: [timed('TIMESTAMP', 9), -1n, 1_700_000_000_123_456_789n],
  zonedMillis: [timed('TIMESTAMP_LTZ', 3), 0n, 1_700_000_000_123_000_000n],
  zonedMicros: [timed('TIMESTAMP_LTZ', 6), 1000n, 1_700_000_000_123_456_000n],
  zonedNanos: [timed('TIMESTAMP_LTZ', 9), 1n, 1_700_000_000_123_456_789n],
  array: [{ kind: 'ARRAY', element: decimal(5, 2) }, [], [1n, null]],
  map: [
    { kind: 'MAP', key: STRING, value: BIGINT },
    [],
    [
      ['a', 1n],
      ['b', null],
    ],
  ],
  row: [pair, [null, null], [1, 5_000_000n]],
  nested: [{ kind: 'ARRAY', element: { kind: 'MAP', key: INT, value: pair } }, [null, []], [[[1, [2, 0n]]]]],
  strict: [
    {
      kind: 'ARRAY',
      element: { kind: 'ROW', notNull: true, fields: [{ name: 'n', type: { ...INT, notNull: true } }] },
    },
    [],
    [[1], [2]],
  ],
  variant: [VARIANT, '[1,"two",{"three":3.50,"a":null}]', `"${'text'.repeat(20)}"`],
  shredded: [VARIANT, '{"n":1,"s":"x","o":{"b":true,"d":0.5},"list":[1]}', '{"n":"stray","o":7,"s":null}'],
};

const range = (count: number) => Array.from({ length: count }, (_, index) => index);

async function writeTables(tableOf): Promise<Read[]> {
  const reads: Read[] = [];
  const read = (name: string, table: string, more: Partial<Read> = {}) =>
    reads.push({ name, table, options: {}, ...more });

  const everyType = { id: INT, ...Object.fromEntries(Object.entries(samples).map(([name, [type]]) => [name, type])) };
  const sampled = (id: number, pick: number) =>
    [id, ...Object.values(samples).map((sample) => sample[pick] ?? null)] as Row;
  for (const [name, key] of [
    ['append', []],
    ['key', ['id']],
  ] as const) {
    const definition = define(everyType, { key });
    await put(tableOf(`types_${name}`), definition, [sampled(1, 1), sampled(2, 2), sampled(3, 3)]);
    await put(tableOf(`types_${name}`), definition, [sampled(1, 2), sampled(4, 1)]);
    read(`every type, ${name} table`, `types_${name}`);
  }

  const columns = { day: { kind: 'DATE' }, shop: STRING, sku: STRING, qty: INT } as const;
  const stock = (id: number, qty: number) => [19_000 + (id % 2), id % 3 ? 'north' : 'south east', `article-${id}`, qty];
  const key = ['day', 'shop', 'sku'];
  const shapes = {
    'deletion vectors': { key },
    'merge on read': { key, options: { 'deletion-vectors.enabled': 'false' } },
    'append table': { bucketKey: ['sku'] },
  };
  for (const [kind, shape] of Object.entries(shapes)) {
    const name = kind.replaceAll(' ', '_');
    const [table, first] = [tableOf(name), define(columns, { ...shape, partition: ['day', 'shop'], buckets: 3 })];
    await put(
      table,
      first,
      range(60).map((id) => stock(id, id)),
    );
    await table.createTag('early', await put(table, first, [stock(1, -1), stock(2, -2)]), { retainMs: 86_400_000 });
    await table.createBranch('trial', 'early');
    await put(table.branch('trial'), first, [stock(3, -3), stock(100, 0)]);
    // Enough commits to use up a bucket's levels, and to have manifests merged.
    for (const round of range(18)) await put(table, first, [stock(7, 100 + round)]);
    if ('key' in shape) await table.write({ definition: first, changes: [deletes([stock(4, 0), stock(5, 0)])] });
    const second = altered(first, (old) => [
      ...old.slice(0, 3),
      { ...old[3], name: 'count', type: BIGINT },
      { id: 4, name: 'note', type: STRING },
    ]);
    const { id } = await put(table, second, [[...stock(8, 0).slice(0, 3), 2n ** 40n, 'new']]);
    const dropped = [
      [0, 19_000],
      [1, 'south east'],
    ];
    await put(table, second, [], { overwrite: [dropped] });
    await table.expire({ retainMin: 3, olderThanMs: Date.now() });
    read(`${kind}: partitions, changes, and columns added, renamed and widened`, name);
    read(`${kind}: an older snapshot`, name, { options: { 'scan.snapshot-id': String(id) } });
    read(`${kind}: a tag`, name, { options: { 'scan.tag-name': 'early' } });
    read(`${kind}: a branch`, `${name}$branch_trial`);
    read(`${kind}: a filter on a partition`, name, { equals: ['shop', 'south east'] });
    read(`${kind}: a filter on an added column`, name, { equals: ['note', 'new'] });
    for (const sku of ['article-7', 'article-11', 'article-20']) {
      read(`${kind}: the bucket key ${sku}`, name, { equals: ['sku', sku], isOneBucket: true });
    }
  }

  const numbers = define({ id: INT, v: INT }, { key: ['id'], buckets: 2 });
  const rescaled = tableOf('rescaled');
  await put(
    rescaled,
    numbers,
    range(50).map((id) => [id, id]),
  );
  await put(rescaled, { ...numbers, settings: { ...numbers.settings, buckets: 5 } }, [[17, -1]]);
  await rescaled.compact();
  read('a table that was rescaled and compacted', 'rescaled');
  read('a number as the bucket key', 'rescaled', { equals: ['id', 17], isOneBucket: true });

  const odd = {
    escaped_partitions: [STRING, 'a/b=c%', '😀 é', null, ''],
    timestamp_partitions: [timed('TIMESTAMP', 3), 0n, 1_700_000_000_120_000_000n],
    external_partitions: [{ kind: 'DOUBLE' }, 1e21, 0.5],
  };
  for (const [name, [type, ...values]] of Object.entries(odd)) {
    await put(
      tableOf(name),
      define({ part: type, v: INT }, { partition: ['part'] }),
      values.map((value, index) => [value, index]),
    );
    read(name.replace('_', ' '), name);
  }
  return reads;
}

/** Readers give numbers as the text of their held form, bytes as base64, and floats and VARIANTs as `{json: text}`. */
function spell(type, value) {
  if (value === null || type.kind === 'BOOLEAN') return value;
  if (type.kind === 'ARRAY') return value.map((item) => spell(type.element, item));
  if (type.kind === 'MAP') return value.map(([key, item]) => [spell(type.key, key), spell(type.value, item)]);
  if (type.kind === 'ROW') return value.map((item, index) => spell(type.fields[index].type, item));
  if (['VARIANT', 'FLOAT', 'DOUBLE'].includes(type.kind)) return { parsed: JSON.parse(value) };
  return value instanceof Uint8Array ? Buffer.from(value).toString('base64') : String(value);
}

async function ourRows(tableOf, { table: name, options, equals }: Read) {
  const table = tableOf(...name.split('$branch_'));
  const { 'scan.tag-name': tag, 'scan.snapshot-id': id } = options;
  const snapshot = await (tag || id ? table.snapshot(tag ? { tag } : { snapshotId: Number(id) }) : table.latest());
  const { columns } = await table.schema(snapshot.schemaId);
  const filter = equals && { kind: '=', column: columns.find(({ name }) => name === equals[0]).id, value: equals[1] };
  return (await rowsOf(table, { snapshot, columns, filter })).map((row) =>
    spell({ kind: 'ROW', fields: columns }, row),
  );
}

/** `command` gets the warehouse and the reads as two more arguments. `failing` names the reads that it is known to fail. */
export async function testReader(t, command: Promise<string[]>, failing: Record<string, RegExp> = {}) {
  const { warehouse, store } = testWarehouse();
  const tableOf = (name: string, branch?: string) => warehouse.table(`db.db/${name}`, branch);
  const [reads, [program, ...args]] = await Promise.all([writeTables(tableOf), command]);
  const requests = JSON.stringify(reads.map((read) => ({ ...read, table: `db.${read.table}` })));
  const { stdout } = await run(program, [...args, store.location, requests], {
    env: { ...process.env, LC_ALL: 'C.UTF-8' },
  });
  const results = JSON.parse(stdout, (_, value) =>
    typeof value?.json === 'string' ? { parsed: JSON.parse(value.json) } : value,
  );
  const inOrder = (rows) =>
    rows.toSorted((a, b) => (JSON.stringify(a.slice(0, 4)) < JSON.stringify(b.slice(0, 4)) ? -1 : 1));
  for (const [index, read] of reads.entries()) {
    const { error, rows, buckets } = results[index];
    await t.test(read.name + (failing[read.name] ? ': a known failure' : ''), async () => {
      if (failing[read.name]) return assert.match(error, failing[read.name]);
      assert.ok(!error, error);
      assert.notEqual(rows.length, 0);
      assert.deepEqual(inOrder(rows), inOrder(await ourRows(tableOf, read)));
      if (read.isOneBucket) assert.equal(buckets, 1);
    });
  }
}
