import { type DataType, isScalar, isTimestamp, present } from '@millrace/model';
import { invalid } from '../errors.js';
import { assign, coerce, commonTypeOf, mismatch, strayInterval } from '../expr/coerce.js';
import { DOUBLE, describeType, familyOf, INT, isTemporal, STRING, untyped } from '../expr/typing.js';
import type { Expr } from '../plan.js';
import { parseType } from '../syntax/types.js';

interface Parameter {
  readonly name: string;
  readonly type: string;
  readonly optional: boolean;
  readonly repeats: boolean;
}

/**
 * A parsed `NAME | ALIAS(parameter TYPE, optional TYPE?, repeated TYPE...) RESULT`. A TYPE is a column type without
 * parentheses, a key of `families`, `T` (one common type) or `ARRAY<T>`. RESULT is a column type, `T`, `ARRAY<T>`,
 * `same` (as the first argument), or a description for a function that works its type out itself.
 */
export interface Signature {
  readonly names: readonly [string, ...string[]];
  readonly parameters: readonly Parameter[];
  readonly result: string;
}

export function parseSignature(text: string): Signature {
  const [, names = '', list = '', result = ''] = present(/^(.+?)\((.*?)\) (.+)$/.exec(text), `the signature ${text}`);
  const parameters = (list === '' ? [] : list.split(', ')).map((parameter): Parameter => {
    const [, name = '', type = '', optional, repeats] = present(
      /^(\w+) (.+?)(\?)?(\.\.\.)?$/.exec(parameter),
      parameter,
    );
    return { name, type, optional: !!optional, repeats: !!repeats };
  });
  return { names: names.split(' | ') as [string], parameters, result };
}

/** Converts an argument, or gives undefined for one that does not fit. */
type Fit = (arg: Expr) => Expr | undefined;

function family(test: (type: DataType) => boolean, forNull: DataType): Fit {
  return (arg) => (arg.type === untyped ? coerce(arg, forNull) : test(arg.type) ? arg : undefined);
}

function orFromText(fit: Fit): Fit {
  return (arg) =>
    ['text', 'null'].includes(familyOf(arg.type)) ? coerce(arg, { kind: 'TIMESTAMP', precision: 6 }) : fit(arg);
}

const anyArray = family((type) => type.kind === 'ARRAY', { kind: 'ARRAY', element: untyped });

const families = new Map<string, Fit>([
  ['ANY', (arg) => arg],
  ['T', (arg) => arg],
  ['ARRAY<T>', anyArray],
  ['ARRAY', anyArray],
  ['MAP', family((type) => type.kind === 'MAP', { kind: 'MAP', key: untyped, value: untyped })],
  ['NUMBER', family((type) => familyOf(type) === 'number', INT)],
  ['DATETIME', orFromText((arg) => (isTemporal(arg.type) ? arg : undefined))],
  [
    'TIMESTAMP',
    orFromText((arg) => {
      if (arg.type.kind === 'DATE') return coerce(arg, { kind: 'TIMESTAMP', precision: 0 });
      return isTimestamp(arg.type) ? arg : undefined;
    }),
  ],
  ['INTERVAL', (arg) => (familyOf(arg.type) === 'interval' ? arg : undefined)],
  [
    'CONSTANT',
    (arg) => (arg.kind === 'literal' && arg.value !== null && familyOf(arg.type) === 'text' ? arg : undefined),
  ],
  ['STRING', (arg) => (isScalar(arg.type) && familyOf(arg.type) !== 'binary' ? coerce(arg, STRING) : undefined)],
  ['DOUBLE', (arg) => assign(arg, DOUBLE)],
  [
    'BYTES',
    (arg) => (['binary', 'text', 'null'].includes(familyOf(arg.type)) ? coerce(arg, { kind: 'BYTES' }) : undefined),
  ],
]);

const namedTypes = new Map<string, DataType>();

/** The type that a signature spells. Signatures are fixed, so the cache is bounded. */
function namedType(text: string): DataType {
  if (!namedTypes.has(text)) namedTypes.set(text, parseType(text));
  return namedTypes.get(text) as DataType;
}

function checkCount({ names, parameters }: Signature, count: number): void {
  const min = parameters.filter((parameter) => !parameter.optional).length;
  const max = parameters.at(-1)?.repeats ? Number.POSITIVE_INFINITY : parameters.length;
  if (count >= min && count <= max) return;
  const range = min === max ? min : max === Number.POSITIVE_INFINITY ? `at least ${min}` : `${min} to ${max}`;
  throw invalid(`${names[0]} takes ${range} argument${range === 1 || range === 'at least 1' ? '' : 's'}, not ${count}`);
}

function fitArgument(name: string, parameter: Parameter, arg: Expr, takesIntervals: boolean): Expr {
  if (familyOf(arg.type) === 'interval' && parameter.type !== 'INTERVAL' && !takesIntervals) throw strayInterval();
  const fit = families.get(parameter.type);
  const fitted = fit ? fit(arg) : assign(arg, namedType(parameter.type));
  if (fitted) return fitted;
  const wanted = parameter.type === 'CONSTANT' ? 'constant text' : parameter.type;
  throw mismatch(`${name} takes ${wanted} as its ${parameter.name}, not ${describeType(arg.type)}`);
}

/** Checks and converts the arguments of a call. `result` must not be called for a RESULT that is a description. */
export function fitArguments(
  signature: Signature,
  given: readonly Expr[],
  takesIntervals = false,
): { args: Expr[]; result(): DataType } {
  const { names, parameters, result } = signature;
  checkCount(signature, given.length);
  const parameterAt = (index: number): Parameter => parameters[Math.min(index, parameters.length - 1)] as Parameter;
  const fitted = given.map((arg, index) => fitArgument(names[0], parameterAt(index), arg, takesIntervals));
  const candidates = fitted.flatMap(({ type }, index) => {
    if (parameterAt(index).type === 'T') return [type];
    return parameterAt(index).type === 'ARRAY<T>' && type.kind === 'ARRAY' ? [type.element] : [];
  });
  const element = commonTypeOf(candidates, names[0]);
  const generic = new Map<string, DataType>([
    ['T', element],
    ['ARRAY<T>', { kind: 'ARRAY', element }],
  ]);
  const args = fitted.map((arg, index) => {
    const type = generic.get(parameterAt(index).type);
    return type ? coerce(arg, type) : arg;
  });
  return {
    args,
    result: () => (result === 'same' ? (args[0] as Expr).type : (generic.get(result) ?? namedType(result))),
  };
}

export function byName<T extends { readonly signature: Signature }>(definitions: readonly T[]): Map<string, T> {
  return new Map(definitions.flatMap((definition) => definition.signature.names.map((name) => [name, definition])));
}
