import {
  type DataType,
  isObject,
  limits,
  MillraceError,
  type Plain,
  parseJson,
  stringifyJson,
  type Value,
} from '@millrace/model';
import { assign, mismatch } from '../expr/coerce.js';
import { converter } from '../expr/convert.js';
import { jsonOf } from '../expr/to-text.js';
import { callOf } from '../expr/tree.js';
import { describeType, planType, VARIANT } from '../expr/typing.js';
import type { Expr } from '../plan.js';
import { parseType } from '../syntax/types.js';
import {
  type Args,
  type Behaviour,
  bounded,
  constantText,
  define,
  type FunctionDefinition,
  failure,
  type Run,
} from './define.js';
import { follow, type JsonPath, jsonPath, variantAt } from './json-path.js';

function orElse<T>(attempt: () => T, fallback: T): T {
  try {
    return attempt();
  } catch (error) {
    if (error instanceof MillraceError) return fallback;
    throw error;
  }
}

function tryParse(text: string): Plain | undefined {
  return orElse(() => parseJson(text), undefined);
}

function isContainer(value: Plain | undefined): boolean {
  return Array.isArray(value) || isObject(value);
}

/** A function of what a path finds in JSON text; undefined stands for nothing, and for malformed text. */
function atPath(run: (found: Plain | undefined) => Value): Behaviour {
  return { prepare: [1, jsonPath], run: (text: string, path: JsonPath) => run(follow(tryParse(text), path)) };
}

function bindJsonValue([json, path, typeName, ...fallbacks]: Args): Expr {
  const type = planType(parseType(constantText(typeName)));
  const converted = fallbacks.map((fallback) => {
    const value = assign(fallback, type);
    if (value) return value;
    throw mismatch(`the DEFAULT of JSON_VALUE must be ${describeType(type)}, not ${describeType(fallback.type)}`);
  });
  return callOf('JSON_VALUE', [json, path, typeName, ...converted], type);
}

function jsonValue(type: DataType): Run {
  const convert = converter(VARIANT, type, true);
  return (text: string | null, path: JsonPath | null, _type: string, onEmpty: Value, onError: Value) => {
    if (text === null || path === null) return null;
    const document = tryParse(text);
    if (document === undefined) return onError;
    const found = follow(document, path);
    if (found === undefined || isContainer(found)) return onEmpty;
    return orElse(() => convert(stringifyJson(found)), onError);
  };
}

function jsonObject(_type: DataType, [, ...args]: Args): Run {
  return (keepsNulls: boolean, ...values: Value[]) => {
    const members = new Map<string, unknown>();
    for (let index = 0; index < values.length; index += 2) {
      const [key, value = null] = [values[index], values[index + 1]];
      if (typeof key !== 'string') throw failure('a key of JSON_OBJECT must be text, and not NULL');
      if (keepsNulls || value !== null) members.set(key, jsonOf((args[index + 1] as Expr).type, value));
    }
    return bounded(stringifyJson(members));
  };
}

function jsonArray(_type: DataType, [, ...args]: Args): Run {
  return (keepsNulls: boolean, ...values: Value[]) => {
    const items = values.map((value, index) => jsonOf((args[index] as Expr).type, value));
    return bounded(stringifyJson(items.filter((item) => keepsNulls || item !== null)));
  };
}

function toVariant(text: string): string {
  return stringifyJson(parseJson(text), limits.depthMax);
}

function variantGet(mode: 'cast' | 'try'): Behaviour {
  const bind = ([variant, path, typeName]: Args): Expr => {
    const operand = callOf('VARIANT_GET', [variant, path], VARIANT);
    const type = typeName ? planType(parseType(constantText(typeName))) : VARIANT;
    return type.kind === 'VARIANT' ? operand : { kind: 'cast', type, operand, mode };
  };
  return { prepare: [1, jsonPath], bind, run: variantAt };
}

export const jsonFunctions: readonly FunctionDefinition[] = [
  define(
    'JSON_VALUE(json STRING, path STRING, type CONSTANT, on_empty ANY, on_error ANY) STRING, or as returned',
    'The scalar at a path. Write `JSON_VALUE(json, path [RETURNING type] [DEFAULT x ON EMPTY] [DEFAULT y ON ERROR])`.',
    { prepare: [1, jsonPath], seesNulls: true, bind: bindJsonValue, make: jsonValue },
  ),
  define(
    'JSON_QUERY(json STRING, path STRING) STRING',
    'The object or array at a path; else NULL.',
    atPath((found) => (isContainer(found) ? stringifyJson(found) : null)),
  ),
  define(
    'GET_JSON_OBJECT(json STRING, path STRING) STRING',
    'The value at a path: a string without its quotes, and anything else as JSON.',
    atPath((found) => {
      if (found === undefined || found === null) return null;
      return typeof found === 'string' ? found.toWellFormed() : stringifyJson(found);
    }),
  ),
  define(
    'JSON_EXISTS(json STRING, path STRING) BOOLEAN',
    'Whether the path finds anything.',
    atPath((found) => found !== undefined),
  ),
  define(
    'IS JSON(text STRING, kind CONSTANT) BOOLEAN',
    '`text IS [NOT] JSON [VALUE / OBJECT / ARRAY / SCALAR]`. Never NULL.',
    {
      seesNulls: true,
      run: (text: string | null, kind: string) => {
        const value = text === null ? undefined : tryParse(text);
        if (value === undefined || kind === 'VALUE') return value !== undefined;
        return kind === (Array.isArray(value) ? 'ARRAY' : isObject(value) ? 'OBJECT' : 'SCALAR');
      },
    },
  ),
  define(
    'JSON_OBJECT(keeps_nulls BOOLEAN, key_or_value ANY?...) STRING',
    "Write `JSON_OBJECT('key' VALUE value, ... [ABSENT ON NULL])`.",
    { seesNulls: true, make: jsonObject },
  ),
  define('JSON_ARRAY(keeps_nulls BOOLEAN, value ANY?...) STRING', 'Write `JSON_ARRAY(value, ... [NULL ON NULL])`.', {
    seesNulls: true,
    make: jsonArray,
  }),
  define('JSON_STRING | TO_JSON(value ANY) STRING', 'Any value as JSON text.', {
    make:
      (_type, [arg]) =>
      (value: Value) =>
        bounded(stringifyJson(jsonOf(arg.type, value))),
  }),
  define('JSON_QUOTE(text STRING) STRING', 'Text as a JSON string.', (text: string) => bounded(JSON.stringify(text))),
  define('JSON_UNQUOTE(json STRING) STRING', 'The text of a JSON string; other input is unchanged.', (json: string) => {
    const value = tryParse(json);
    return typeof value === 'string' ? value.toWellFormed() : json;
  }),
  define('PARSE_JSON | JSON(json STRING) VARIANT', 'JSON text as a VARIANT; malformed text is an error.', toVariant),
  define('TRY_PARSE_JSON(json STRING) VARIANT', 'PARSE_JSON, but NULL for malformed text.', (text: string) =>
    orElse(() => toVariant(text), null),
  ),
  define(
    'VARIANT_GET(variant VARIANT, path STRING, type CONSTANT?) VARIANT, or the type',
    "What is at a path, cast to a type such as `'bigint'`; NULL if nothing is.",
    variantGet('cast'),
  ),
  define(
    'TRY_VARIANT_GET(variant VARIANT, path STRING, type CONSTANT?) VARIANT, or the type',
    'VARIANT_GET, but NULL where the cast fails.',
    variantGet('try'),
  ),
];
