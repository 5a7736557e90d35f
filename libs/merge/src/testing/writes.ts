// Generators of writes. Values come from small ranges, so that keys, sequences and elements often collide.
import {
  type Column,
  currentSchema,
  type DataType,
  type TableDefinition,
  type Value,
  type Write,
  WriteOp,
} from '@millrace/model';
import fc from 'fast-check';
import roaring from 'roaring';

const small = fc.integer({ min: -1, max: 3 });

function mostly<T>(usual: fc.Arbitrary<T>, ...rare: T[]): fc.Arbitrary<T> {
  return fc.oneof({ weight: 7, arbitrary: usual }, fc.constantFrom(...rare));
}

function valuesOf(type: DataType): fc.Arbitrary<Value> {
  const inner = (part: DataType): fc.Arbitrary<Value> => mostly(valuesOf(part), null);
  switch (type.kind) {
    case 'BOOLEAN':
      return fc.boolean();
    case 'TINYINT':
      return mostly(small, 127, -128);
    case 'INT':
      return mostly(small, 2 ** 31 - 1, -(2 ** 31));
    case 'BIGINT':
      return mostly(small.map(BigInt), 2n ** 63n - 1n, -(2n ** 63n));
    case 'FLOAT':
      return mostly(
        small.map((value) => Math.fround(value / 10)),
        Math.fround(3e38),
        Number.POSITIVE_INFINITY,
      );
    case 'DOUBLE':
      return mostly(
        small.map((value) => value / 10),
        1.7e308,
        Number.NaN,
      );
    case 'DECIMAL':
      return mostly(fc.bigInt(-300n, 300n), 0n, 10n ** BigInt(type.precision) - 1n);
    case 'ARRAY':
      return fc.array(inner(type.element), { maxLength: 3 });
    case 'MAP':
      return fc.uniqueArray(fc.tuple(valuesOf(type.key), inner(type.value)), {
        maxLength: 3,
        selector: ([key]) => key,
      });
    case 'ROW':
      return fc.tuple(...type.fields.map((field) => inner(field.type)));
    case 'STRING':
      return fc.constantFrom('a', 'b', 'a|c', '', ' ', '\uffff', '😀');
    default:
      throw new Error(`no generator for ${type.kind}`);
  }
}

const bitmap32: fc.Arbitrary<Buffer> = fc
  .array(mostly(fc.nat(20), 70_000, 2 ** 32 - 1), { maxLength: 5 })
  .map((members) => new roaring.RoaringBitmap32(members).serialize('portable'));

const bitmap64: fc.Arbitrary<Buffer> = fc
  .subarray([0, 1, 2 ** 32 - 1])
  .chain((highs) => fc.tuple(...highs.map((high) => bitmap32.map((low) => Buffer.concat([word(high), low])))))
  .map((parts) => Buffer.concat([word(parts.length), word(0), ...parts]));

function word(value: number): Buffer {
  return Buffer.from(Uint32Array.of(value).buffer);
}

function columnValues(
  { primaryKey, settings }: TableDefinition,
  column: Column,
  keys: number,
): fc.Arbitrary<Value | undefined> {
  if (primaryKey.includes(column.id)) return fc.nat(keys - 1);
  if (column.id === settings.autoIncrement?.column) return fc.constant(undefined);
  if (column.id === settings.merge.rowKindColumn) return fc.constantFrom('+I', '+U', '-U', '-D', undefined);
  const name = settings.merge.aggregates.find((aggregate) => aggregate.column === column.id)?.name;
  const values = name === 'rbm32' ? bitmap32 : name === 'rbm64' ? bitmap64 : valuesOf(column.type);
  return fc.oneof({ weight: 5, arbitrary: values }, fc.constant(null), fc.constant(undefined));
}

/** Writes of every operation to `keys` keys of a scenario's table. Some of them must fail. */
export function writesFor(table: TableDefinition, keys = 2): fc.Arbitrary<Write> {
  return fc.record({
    op: fc.oneof(
      { weight: 7, arbitrary: fc.constant(WriteOp.upsert) },
      { weight: 2, arbitrary: fc.constantFrom(WriteOp.retractUpdate, WriteOp.retractDelete) },
      fc.constantFrom(WriteOp.delete, WriteOp.clear, WriteOp.assign),
    ),
    row: fc.tuple(...currentSchema(table).columns.map((column) => columnValues(table, column, keys))),
  });
}
