import { daysMax, daysMin, nanosMax, nanosMin, truncateNanos } from '@millrace/model';
import fc from 'fast-check';

export const compressions = ['none', 'zstd', 'lz4'];

const signed = (bits) => fc.integer({ min: -(2 ** (bits - 1)), max: 2 ** (bits - 1) - 1 });
const text = fc.oneof(fc.string(), fc.string({ unit: 'binary', maxLength: 50, size: 'max' }));
const bytes = fc.uint8Array().map((array) => Buffer.from(array));
const timestamp = (kind, precision) => [
  { kind, precision },
  fc.bigInt({ min: nanosMin, max: nanosMax }).map((nanos) => truncateNanos(nanos, precision)),
];
const orNull = (values) => fc.option(values, { freq: 4 });

/** Every scalar type, each with its values. */
export const scalars = [
  [{ kind: 'BOOLEAN' }, fc.boolean()],
  [{ kind: 'TINYINT' }, signed(8)],
  [{ kind: 'SMALLINT' }, signed(16)],
  [{ kind: 'INT' }, signed(32)],
  [{ kind: 'BIGINT' }, fc.bigInt({ min: -(2n ** 63n), max: 2n ** 63n - 1n })],
  [{ kind: 'FLOAT' }, fc.float()],
  [{ kind: 'DOUBLE' }, fc.double()],
  [{ kind: 'DECIMAL', precision: 38, scale: 4 }, fc.bigInt({ min: 1n - 10n ** 38n, max: 10n ** 38n - 1n })],
  [{ kind: 'DECIMAL', precision: 20, scale: 0 }, fc.bigInt({ min: -(2n ** 65n), max: 2n ** 65n })],
  [{ kind: 'CHAR', length: 50 }, text],
  [{ kind: 'STRING' }, text],
  [{ kind: 'VARIANT' }, fc.json({ maxDepth: 1 })],
  [{ kind: 'BINARY', length: 20 }, bytes],
  [{ kind: 'BYTES' }, bytes],
  [{ kind: 'DATE' }, fc.integer({ min: daysMin, max: daysMax })],
  [{ kind: 'TIME', precision: 3 }, fc.nat(86_399_999)],
  ...[0, 3, 4, 6, 7, 9].map((precision) => timestamp('TIMESTAMP', precision)),
  timestamp('TIMESTAMP_LTZ', 9),
];

const arrayOf = ([element, values]) => [{ kind: 'ARRAY', element }, fc.array(orNull(values), { maxLength: 4 })];
const mapOf = ([value, values]) => [
  { kind: 'MAP', key: { kind: 'STRING' }, value },
  fc.uniqueArray(fc.tuple(text, orNull(values)), { maxLength: 3, selector: ([key]) => key }),
];
const rowOf = (columns) => [
  { kind: 'ROW', fields: columns.map(([type], index) => ({ name: `f${index}`, type })) },
  fc.tuple(...columns.map(([, values]) => orNull(values))),
];

function column(depth) {
  const scalar = fc.constantFrom(...scalars);
  if (depth === 0) return scalar;
  const inner = column(depth - 1);
  return fc.oneof(scalar, scalar, inner.map(arrayOf), inner.map(mapOf), fc.array(inner, { maxLength: 3 }).map(rowOf));
}

export function tableOf(columns, minLength = 0) {
  const rows = fc.array(rowOf(columns)[1], { minLength, maxLength: 80, size: 'max' });
  return fc.record({ types: fc.constant(columns.map(([type]) => type)), rows });
}

/** Random types, nested ones included, with rows of them. */
export const tables = fc.array(column(3), { maxLength: 6 }).chain((columns) => tableOf(columns));

/** One table with every kind of type, and enough repetition for its buffers to be compressed. */
export function everyType() {
  const columns = [...scalars, arrayOf(scalars[3]), mapOf(arrayOf(scalars[10])), rowOf(scalars.slice(0, 5))];
  const [{ types, rows }] = fc.sample(tableOf(columns, 40), { seed: 5, numRuns: 1 });
  return { types, rows: [...rows, ...rows, ...rows] };
}
