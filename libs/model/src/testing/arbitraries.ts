// Generators of column types and of their values, with the edges of each range well represented.
import fc from 'fast-check';
import { identityOf } from '../values/compare.js';
import { integerBounds } from '../values/range-check.js';
import { daysMax, daysMin, msPerDay, nanosMax, nanosMin, truncateNanos } from '../values/temporal.js';
import type { DataType, Value } from '../values/types.js';

export const seeded = { seed: 20_260_101, numRuns: 500 };

const precision = fc.integer({ min: 0, max: 9 });

export const scalarType: fc.Arbitrary<DataType> = fc.oneof(
  {
    weight: 3,
    arbitrary: fc.record({
      kind: fc.constantFrom(
        'BOOLEAN',
        'TINYINT',
        'SMALLINT',
        'INT',
        'BIGINT',
        'FLOAT',
        'DOUBLE',
        'DATE',
        'STRING',
        'BYTES',
      ),
    }),
  },
  fc
    .tuple(fc.integer({ min: 1, max: 38 }), fc.nat(38))
    .map(([p, s]): DataType => ({ kind: 'DECIMAL', precision: p, scale: s % (p + 1) })),
  fc.record({ kind: fc.constantFrom('CHAR', 'STRING', 'BINARY', 'BYTES'), length: fc.integer({ min: 1, max: 12 }) }),
  fc.record({ kind: fc.constantFrom('TIME', 'TIMESTAMP', 'TIMESTAMP_LTZ'), precision }),
);

export function anyType(depth = 2): fc.Arbitrary<DataType> {
  if (depth === 0) return scalarType;
  const inner = anyType(depth - 1);
  const names = ['__proto__', 'constructor', 'a b'];
  return fc.oneof(
    { weight: 4, arbitrary: scalarType },
    fc.constant<DataType>({ kind: 'VARIANT' }),
    inner.map((element): DataType => ({ kind: 'ARRAY', element })),
    fc.tuple(scalarType, inner).map(([key, value]): DataType => ({ kind: 'MAP', key, value })),
    fc.array(inner, { minLength: 1, maxLength: 3 }).map(
      (types): DataType => ({
        kind: 'ROW',
        fields: types.map((type, index) => ({ name: names[index] as string, type })),
      }),
    ),
  );
}

const character = fc.constantFrom('\0', '\x01', 'a', 'b', '"', '\\', 'é', 'ÿ', '\ufeff', '\uffff', '😀', '\u{10ffff}');

/** A value of `type` that is not NULL. */
export function valueOfType(type: DataType): fc.Arbitrary<Value> {
  switch (type.kind) {
    case 'BOOLEAN':
      return fc.boolean();
    case 'TINYINT':
    case 'SMALLINT':
    case 'INT':
      return fc.bigInt(...integerBounds[type.kind]).map(Number);
    case 'BIGINT':
      return fc.oneof(fc.bigInt(...integerBounds.BIGINT), fc.bigInt(-(2n ** 54n), 2n ** 54n));
    case 'FLOAT':
      return fc.float().map((value) => value + 0);
    case 'DOUBLE':
      return fc.double().map((value) => value + 0);
    case 'DECIMAL':
      return fc.bigInt(1n - 10n ** BigInt(type.precision), 10n ** BigInt(type.precision) - 1n);
    case 'CHAR':
    case 'STRING':
      return fc.oneof(
        ...[character, fc.constantFrom('x', 'y')].map((unit) =>
          fc.string({ unit, maxLength: type.length ?? 40, size: 'max' }),
        ),
      );
    case 'BINARY':
    case 'BYTES':
      return fc
        .array(fc.constantFrom(0, 1, 127, 128, 255), { maxLength: type.length ?? 20 })
        .map((bytes) => Buffer.from(bytes));
    case 'DATE':
      return fc.integer({ min: daysMin, max: daysMax });
    case 'TIME':
      return fc.nat(msPerDay - 1);
    case 'TIMESTAMP':
    case 'TIMESTAMP_LTZ':
      return fc.bigInt(nanosMin, nanosMax).map((nanos) => truncateNanos(nanos, type.precision));
    case 'VARIANT':
      return fc.constantFrom(
        '1',
        '"x"',
        '[1,{"a":null}]',
        '{"__proto__":12345678901234567890123}',
        '0.12345678901234567890',
      );
    case 'ARRAY':
      return fc.array(orNull(type.element), { maxLength: 3 });
    case 'MAP':
      return fc.uniqueArray(fc.tuple(valueOfType(type.key), orNull(type.value)), {
        maxLength: 3,
        selector: ([key]) => identityOf(key),
      });
    case 'ROW':
      return fc.tuple(...type.fields.map((field) => orNull(field.type)));
  }
}

export function orNull(type: DataType): fc.Arbitrary<Value> {
  return fc.option(valueOfType(type));
}

/** Some types, and `count` rows of them. */
export function typedRows(
  type: fc.Arbitrary<DataType>,
  value: (type: DataType) => fc.Arbitrary<Value>,
  { count, columnsMax }: { count: number; columnsMax: number },
): fc.Arbitrary<{ types: DataType[]; rows: Value[][] }> {
  return fc
    .array(type, { minLength: 1, maxLength: columnsMax, size: 'max' })
    .chain((types) =>
      fc.array(fc.tuple(...types.map(value)), { minLength: count, maxLength: count }).map((rows) => ({ types, rows })),
    );
}
