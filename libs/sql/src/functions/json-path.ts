import { isObject, type Plain, parseJson, quoted, stringifyJson } from '@millrace/model';
import { failure } from './define.js';

/** Member names, and array indexes from 0. */
export type JsonPath = readonly (string | number)[];

export function jsonPath(text: string): JsonPath {
  const root = /^\s*(?:(?:lax|strict)\s+)?\$/i.exec(text);
  const step = /\.([^.[\]"*\s]+)|\."([^"]*)"|\[(\d{1,9})\]|\['([^']*)'\]|\["([^"]*)"\]/y;
  const path: (string | number)[] = [];
  for (let offset = root?.[0].length ?? 0; !root || offset < text.length; offset = step.lastIndex) {
    step.lastIndex = offset;
    const match = root && step.exec(text);
    if (!match) throw failure(`bad JSON path ${quoted(text)}; write it as $.name[0]['other name'], without wildcards`);
    path.push(
      match[3] === undefined ? (match.slice(1).find((name) => name !== undefined) as string) : Number(match[3]),
    );
  }
  return path;
}

/** What lies at a path; undefined when nothing does. */
export function follow(document: Plain | undefined, path: JsonPath): Plain | undefined {
  let value = document;
  for (const step of path) {
    if (typeof step === 'number') value = Array.isArray(value) ? value[step] : undefined;
    else value = isObject(value) && Object.hasOwn(value, step) ? (value[step] as Plain) : undefined;
  }
  return value;
}

export function variantAt(json: string, path: JsonPath): string | null {
  const value = follow(parseJson(json), path);
  return value === undefined ? null : stringifyJson(value);
}

/** As in SQL arrays, the index counts from 1. */
export function variantMember(json: string, subscript: string | bigint): string | null {
  return variantAt(json, [typeof subscript === 'string' ? subscript : Number(subscript) - 1]);
}
