import assert from 'node:assert/strict';
import { test } from 'node:test';
import fc from 'fast-check';
import { MillraceError } from '../errors.js';
import { anyType, orNull, scalarType, seeded, valueOfType } from '../testing/arbitraries.js';
import { compareValues } from './compare.js';
import { valueReader } from './from-plain.js';
import { ExactNumber, parseJson, stringifyJson } from './json.js';
import { formatScalar, parseScalar, rowPresenter, valuePresenter } from './to-plain.js';
import { formatType } from './types.js';

const typed = (type, value) => type.chain((chosen) => fc.tuple(fc.constant(chosen), value(chosen)));

/** An object does not keep the order of a map's keys. */
function sorted(type, value) {
  if (value === null) return null;
  if (type.kind === 'MAP') return value.map(([key, item]) => [key, sorted(type.value, item)]).sort(compareValues);
  if (type.kind === 'ARRAY') return value.map((item) => sorted(type.element, item));
  return type.kind === 'ROW' ? value.map((item, index) => sorted(type.fields[index].type, item)) : value;
}

test('every value survives a trip through JSON', () => {
  const property = fc.property(typed(anyType(), orNull), ([type, value]) => {
    const json = stringifyJson(valuePresenter(type)(value));
    assert.deepEqual(sorted(type, valueReader(type)(parseJson(json))), sorted(type, value));
  });
  fc.assert(property, { ...seeded, numRuns: 3000 });
});

test('every scalar survives a trip through its text', () => {
  const property = fc.property(typed(scalarType, valueOfType), ([type, value]) => {
    assert.deepEqual(parseScalar(type, formatScalar(type, value)), value);
  });
  fc.assert(property, { ...seeded, numRuns: 2000 });
});

test('any input is read, or gets a coded error', () => {
  const anything = fc.anything({
    withBigInt: true,
    withDate: true,
    withMap: true,
    withSet: true,
    withTypedArray: true,
    withNullPrototype: true,
    withSparseArray: true,
    withBoxedValues: true,
    maxDepth: 2,
  });
  const property = fc.property(anyType(), anything, (type, input) => {
    let value = null;
    try {
      value = valueReader(type)(input);
    } catch (error) {
      return error instanceof MillraceError && error.code !== 'INTERNAL';
    }
    return typeof stringifyJson(valuePresenter(type)(value)) === 'string';
  });
  fc.assert(property, { ...seeded, numRuns: 4000 });
});

const INT = { kind: 'INT' };
const BIGINT = { kind: 'BIGINT' };
const BYTES = { kind: 'BYTES' };
const money = { kind: 'DECIMAL', precision: 4, scale: 2 };
const millis = { kind: 'TIMESTAMP', precision: 3 };
const pair = { kind: 'ROW', fields: [{ name: 'a', type: INT }] };
const counts = { kind: 'MAP', key: INT, value: INT };

test('the forms that users may send', () => {
  for (const [type, json, shown] of [
    [INT, '"-42"', '-42'],
    [INT, '7.0', '7'],
    [BIGINT, '9223372036854775807', '9223372036854775807'],
    [BIGINT, '"-9223372036854775808"', '-9223372036854775808'],
    [BIGINT, '9007199254740993.0', '9007199254740993'],
    [{ kind: 'FLOAT' }, '0.1', '0.1'],
    [{ kind: 'DOUBLE' }, '"NaN"', '"NaN"'],
    [money, '9.5', '"9.50"'],
    [money, '-0.005', '"-0.01"'],
    [money, '1e-7', '"0.00"'],
    [{ kind: 'DECIMAL', precision: 38, scale: 20 }, '0.12345678901234567891', '"0.12345678901234567891"'],
    [{ kind: 'CHAR', length: 2 }, '"😀😀"', '"😀😀"'],
    [BYTES, '"_-8"', '"/+8="'],
    [{ kind: 'DATE' }, '"2024-2-29"', '"2024-02-29"'],
    [{ kind: 'TIME', precision: 0 }, '"9:15"', '"09:15:00"'],
    [millis, '"2025-05-16T11:15:02+02:00"', '"2025-05-16 09:15:02.000"'],
    [millis, '"1969-12-31 23:59:59.9999"', '"1969-12-31 23:59:59.999"'],
    [millis, '-1', '"1969-12-31 23:59:59.999"'],
    [{ kind: 'TIMESTAMP_LTZ', precision: 9 }, '"9999-12-31T23:59:59.999999999Z"', '"9999-12-31 23:59:59.999999999"'],
    [pair, '{}', '{"a":null}'],
    [counts, '{"1":1,"01":2}', '{"1":2}'],
    [{ kind: 'MAP', key: pair, value: INT }, '{"{\\"a\\":1}":2}', '{"{\\"a\\":1}":2}'],
    [{ kind: 'VARIANT' }, '{"n": 1e400}', '{"n":1e400}'],
  ]) {
    assert.equal(stringifyJson(valuePresenter(type)(valueReader(type)(parseJson(json)))), shown, json);
  }
});

test('what a type cannot hold is refused with the right code', () => {
  for (const [type, code, inputs] of [
    [INT, 'TYPE_MISMATCH', [1.5, '', '1e3', ' 1', true, [], Number.NaN, Symbol('s')]],
    [INT, 'OUT_OF_RANGE', [2 ** 31, '-2147483649', 10n ** 400n]],
    [{ kind: 'TINYINT' }, 'OUT_OF_RANGE', [128, -129]],
    [BIGINT, 'OUT_OF_RANGE', [2n ** 63n, 2 ** 53, 1e30]],
    [{ kind: 'FLOAT' }, 'OUT_OF_RANGE', [1e39, '1e39']],
    [{ kind: 'DOUBLE' }, 'OUT_OF_RANGE', [new ExactNumber('1e400')]],
    [{ kind: 'DOUBLE' }, 'TYPE_MISMATCH', ['', '0x10', 'nan']],
    [money, 'OUT_OF_RANGE', [100, '99.995', '1e9999']],
    [money, 'TYPE_MISMATCH', ['.', 'e5', Number.NaN]],
    [{ kind: 'STRING' }, 'TYPE_MISMATCH', [5, '\ud800']],
    [{ kind: 'STRING', length: 2 }, 'OUT_OF_RANGE', ['abc']],
    [BYTES, 'TYPE_MISMATCH', ['A', 'A==', 'AAAAA=', '==', 'AA=', 'AAA==', 'a b', [1]]],
    [{ kind: 'DATE' }, 'TYPE_MISMATCH', ['2025-02-29', '2025-13-01', 20250101, new Date(Number.NaN)]],
    [{ kind: 'TIME', precision: 0 }, 'TYPE_MISMATCH', ['24:00:00', '10:60']],
    [millis, 'TYPE_MISMATCH', ['2025-01-01 10:00:60', '2025-01-01T10:00+19:00', 1.5]],
    [millis, 'OUT_OF_RANGE', [1e15, '0000-01-01T00:00+01:00']],
    [{ ...INT, notNull: true }, 'NULL_VALUE', [null, undefined]],
    [pair, 'COLUMN_NOT_FOUND', [{ b: 1 }]],
    [pair, 'TYPE_MISMATCH', [[1], Promise.resolve({ a: 1 })]],
    [counts, 'TYPE_MISMATCH', [new Set([1]), Int32Array.of(5), new Map([[Object.create(null), 1]])]],
    [counts, 'NULL_VALUE', [new Map([[null, 1]])]],
    [{ kind: 'VARIANT' }, 'TYPE_MISMATCH', [new Set([1]), { a: Promise.resolve(1) }]],
    [{ kind: 'VARIANT' }, 'LIMIT_EXCEEDED', [JSON.parse('['.repeat(65) + ']'.repeat(65))]],
  ]) {
    for (const [index, input] of inputs.entries()) {
      assert.throws(() => valueReader(type)(input), { code }, `${formatType(type)} ${code} ${index}`);
    }
  }
});

test('an error inside a nested value says where', () => {
  assert.throws(
    () => valueReader({ kind: 'ARRAY', element: pair })([{}, { a: 'x' }]),
    /element 1: field 'a': expected INT/,
  );
});

test('undefined members are absent, and holes in arrays are null', () => {
  assert.deepEqual(valueReader(counts)({ 1: undefined, 2: 5 }), [[2, 5]]);
  assert.deepEqual(valueReader(pair)({ a: 1, b: undefined }), [1]);
  assert.equal(valueReader({ kind: 'VARIANT' })({ list: Array(2), gone: undefined }), '{"list":[null,null]}');
});

test('JSON keeps long numbers, and leaves those in strings alone', () => {
  const text =
    '{"__proto__":[12345678901234567890,"12345678901234567890 \\" 1",0.1000000000000000000001,1.5,"\\\\",-12345678901234567891]}';
  assert.equal(stringifyJson(parseJson(text)), text);
  assert.throws(() => parseJson('{"a":'), { code: 'MALFORMED_BODY' });
  assert.ok(Array.isArray(parseJson(`${'['.repeat(50_000)}12345678901234567890${']'.repeat(50_000)}`)));
});

test('JSON with millions of escapes beside a long number is parsed', () => {
  const [text, number] = parseJson(`["${'\\n'.repeat(8_000_000)}",12345678901234567890]`);
  assert.deepEqual([text.length, number], [8_000_000, 12345678901234567890n]);
});

test('a name stays a name in the code that presents a row', () => {
  const names = ['__proto__', '"}); throw 1; ({"', '\\', '\u2028', '*/', '`', 'constructor', '1', ''];
  const fields = names.map((name) => ({ name, type: { kind: 'DATE' } }));
  const presented = rowPresenter(fields)(names.map((_, index) => index || null));
  const expected = names.map((name, index) => [name, index === 0 ? null : `1970-01-0${index + 1}`]);
  assert.deepEqual(presented, Object.fromEntries(expected));
});
