// The aggregate functions, written for clarity alone and sharing no code with the real ones.
import { isDeepStrictEqual as same } from 'node:util';
import type { AggregateSpec, DataType, ErrorCode, Value } from '@millrace/model';

/** The model's way to fail a write. */
export class Refusal {
  constructor(readonly code: ErrorCode) {}
}

type List = readonly Value[];
/** How a value arrives: in order, with an older sequence, or as a retraction. */
export type Arrival = 'fresh' | 'late' | 'retracted';

/** NULL is lowest; lists compare item by item. */
export function order(left: Value, right: Value): number {
  if (left === null || right === null) return Number(left !== null) - Number(right !== null);
  if (typeof left === 'string') return Buffer.compare(Buffer.from(left), Buffer.from(right as string));
  if (Array.isArray(left)) return left.map((item, at) => order(item, (right as List)[at] as Value)).find(Boolean) ?? 0;
  return Number(left > right) - Number(left < right);
}

type Operator = '+' | '-' | '*' | '/';

function rounded(top: bigint, bottom: bigint): bigint {
  const tenths = (10n * top) / bottom;
  return (tenths + (tenths < 0n ? -5n : 5n)) / 10n;
}

function exact(type: DataType, a: bigint, operator: Operator, b: bigint): Value {
  const isDecimal = type.kind === 'DECIMAL';
  const one = 10n ** BigInt(isDecimal ? type.scale : 0);
  const quotient = (): bigint => (isDecimal ? rounded(a * one, b) : a / b);
  const result = operator === '/' ? quotient() : { '+': a + b, '-': a - b, '*': rounded(a * b, one) }[operator];
  const bits = { TINYINT: 8, SMALLINT: 16, INT: 32 }[type.kind as string] ?? 64;
  const fits = isDecimal
    ? `${result}`.replace('-', '').length <= type.precision
    : BigInt.asIntN(bits, result) === result;
  if (!fits) throw new Refusal('OUT_OF_RANGE');
  return bits < 64 ? Number(result) : result;
}

function calculate(type: DataType, left: Value, operator: Operator, right: Value): Value {
  if (operator === '/' && Number(right) === 0) throw new Refusal('RETRACTION_REFUSED');
  if (type.kind !== 'FLOAT' && type.kind !== 'DOUBLE')
    return exact(type, BigInt(left as number), operator, BigInt(right as number));
  const [a, b] = [Number(left), Number(right)];
  const wide = { '+': a + b, '-': a - b, '*': a * b, '/': a / b }[operator];
  const result = type.kind === 'FLOAT' ? Math.fround(wide) : wide;
  if (Number.isFinite(a) && Number.isFinite(b) && !Number.isFinite(result)) throw new Refusal('OUT_OF_RANGE');
  return result;
}

function listagg(spec: AggregateSpec, type: DataType, held: string | null, input: string, late: boolean): Value {
  const delimiter = spec.delimiter as string;
  const known = held?.split(delimiter) ?? [];
  const words = (spec.distinct ? input.split(delimiter) : [input])
    .filter((word) => !spec.skipBlanks || /\S/.test(word))
    .filter((word, at, all) => !spec.distinct || (all.indexOf(word) === at && !known.includes(word)));
  if (held === null && words.length === 0) return null;
  const text = (late ? [...words, ...known] : [...known, ...words]).join(delimiter);
  if ('length' in type && [...text].length > (type.length as number)) throw new Refusal('OUT_OF_RANGE');
  return text;
}

function withoutOneEach(held: List, input: List): List {
  return input.reduce<List>((left, item) => {
    const at = left.findIndex((other) => same(other, item));
    return left.filter((_, index) => index !== at);
  }, held);
}

function nestedUpdate(spec: AggregateSpec, type: DataType, held: List, input: List, arrival: Arrival): List {
  const names = type.kind === 'ARRAY' && type.element.kind === 'ROW' ? type.element.fields.map(({ name }) => name) : [];
  const pick = (item: Value, fields: readonly string[] = []): List =>
    fields.map((name) => (item as List)[names.indexOf(name)] as Value);
  const limit = spec.countLimit ?? Number.POSITIVE_INFINITY;
  let items = input.filter((item) => item !== null);
  if (!spec.nestedKey) {
    if (arrival === 'retracted') return withoutOneEach(held, input);
    items = items.filter((_, at) => held.length + at < limit);
    return arrival === 'late' ? [...items, ...held] : [...held, ...items];
  }
  const keyed = items.filter((item) => !pick(item, spec.nestedKey).includes(null));
  if (spec.nestedNullKey === 'error' && keyed.length < items.length) throw new Refusal('NULL_VALUE');
  if (spec.nestedNullKey === 'ignore') items = keyed;
  const matches = (a: Value, b: Value): boolean => a !== null && same(pick(a, spec.nestedKey), pick(b, spec.nestedKey));
  if (arrival === 'retracted') return held.filter((old) => !items.some((item) => matches(old, item)));
  const newcomers = items.filter((item, at) => ![...held, ...items.slice(0, at)].some((old) => matches(old, item)));
  // Each place goes to the newest of the elements with its key, the last in arrival order among equals.
  return [...held, ...newcomers.filter((_, at) => held.length + at < limit)].map((old, place) => {
    const isShadowed = held.slice(place + 1).some((later) => old !== null && matches(later, old));
    const rivals = isShadowed ? [] : items.filter((item) => matches(old, item));
    const line = arrival === 'late' && place < held.length ? [...rivals, old] : [old, ...rivals];
    return line.reduce((best, next) =>
      order(pick(next, spec.nestedSequence), pick(best, spec.nestedSequence)) >= 0 ? next : best,
    );
  });
}

function retract(spec: AggregateSpec, type: DataType, held: Value, input: Value): Value {
  if (spec.name === 'sum') return calculate(type, held ?? 0, '-', input);
  if (spec.name === 'product') return held === null ? null : calculate(type, held, '/', input);
  if (spec.name === 'last_non_null_value') return null;
  if (spec.name === 'collect') return held && withoutOneEach(held as List, input as List);
  if (spec.name === 'merge_map')
    return held && (held as List[]).filter(([key]) => !(input as List[]).some(([gone]) => gone === key));
  if (spec.name !== 'nested_update') throw new Refusal('RETRACTION_REFUSED');
  const left = nestedUpdate(spec, type, (held ?? []) as List, input as List, 'retracted');
  return held && left;
}

/** The column's value after `input` arrives. Bitmaps are sorted lists of their members. */
export function applyFunction(spec: AggregateSpec, type: DataType, held: Value, input: Value, arrival: Arrival): Value {
  const late = arrival === 'late';
  const [earlier, later] = late ? [input, held] : [held, input];
  if (spec.name === 'last_value') return arrival === 'retracted' ? null : later;
  if (spec.name === 'first_value' && arrival !== 'retracted') return earlier;
  if (input === null) return held;
  if (arrival === 'retracted') return retract(spec, type, held, input);
  const list = (held ?? []) as List;
  switch (spec.name) {
    case 'sum':
    case 'product':
      return held === null ? input : calculate(type, held, spec.name === 'sum' ? '+' : '*', input);
    case 'min':
    case 'bool_and':
      return held !== null && order(held, input) < 0 ? held : input;
    case 'max':
    case 'bool_or':
      return order(held, input) > 0 ? held : input;
    case 'first_value':
    case 'first_non_null_value':
      return earlier ?? later;
    case 'last_non_null_value':
      return later ?? earlier;
    case 'listagg':
      return listagg(spec, type, held as string | null, input as string, late);
    case 'collect':
      return [
        ...list,
        ...(spec.distinct ? [...new Set(input as List)].filter((item) => !list.includes(item)) : (input as List)),
      ];
    case 'merge_map':
      return [...new Map([...list, ...(input as List), ...(late ? list : [])] as [Value, Value][])];
    case 'nested_update':
      return nestedUpdate(spec, type, list, input as List, arrival);
    case 'rbm32':
    case 'rbm64':
      return [...new Set([...list, ...(input as List)])].sort(order);
  }
}
