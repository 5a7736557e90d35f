import { asObjects, lookupRows, prefixRows, presenterOf, TableIo, type TableRef } from '@millrace/access';
import {
  emptyRowBytes,
  hasCode,
  type PartialRow,
  type Plain,
  partitionIdentity,
  type TableCodec,
} from '@millrace/model';
import type { PagedReply } from './pager.js';

/** Keys that are looked up at once. Fewer are taken when they or their rows exceed `stepBytesMax`. */
const stepKeysMax = 8192;
const stepBytesMax = 4 * 1024 * 1024;

export async function lookUpOne(ref: TableRef, body: Plain, resolve: boolean): Promise<object> {
  const { codec } = ref;
  const { rows } = await lookupRows(ref, codec, [TableIo.of(codec).keyReader.key(body)], asObjects, { resolve });
  return { row: rows[0] };
}

/** Every key is checked before any is resolved. They are held a step at a time, and so may be read twice. */
export async function lookUpMany(ref: TableRef, body: Plain[], resolve: boolean): Promise<PagedReply> {
  const { codec } = ref;
  const step = stepKeysOf(codec);
  const read = (from: number, count: number): PartialRow[] =>
    TableIo.of(codec).keys(body.slice(from, from + count), from);
  const missing = new Map<string, string[]>();
  let keys: PartialRow[] = [];
  for (let from = 0; from < body.length; from += step) {
    keys = read(from, step);
    for (const values of resolve ? ref.missingPartitions(codec, keys) : [])
      missing.set(partitionIdentity(values), values);
  }
  if (missing.size > 0) await ref.createPartitions([...missing.values()]);
  const keysAt = body.length > step ? read : (from: number, count: number) => keys.slice(from, from + count);
  return { rows: foundRows(ref, codec, body.length, keysAt, resolve) };
}

/** What a lookup holds at one time: a key and a row for each key of a step. */
export function lookupBytes({ codec }: TableRef, body: Plain): number {
  return 2 * emptyRowBytes(codec.schema) * (Array.isArray(body) ? Math.min(body.length, stepKeysOf(codec)) : 1);
}

function stepKeysOf({ schema }: TableCodec): number {
  return Math.min(stepKeysMax, Math.ceil(stepBytesMax / emptyRowBytes(schema)));
}

export function lookUpPrefix(ref: TableRef, body: Plain): PagedReply {
  const { codec } = ref;
  const { prefix, parts } = TableIo.of(codec).keyReader.prefix(body);
  const rows = async function* (): AsyncGenerator<Plain[]> {
    for await (const page of prefixRows(ref, codec, prefix, parts)) {
      yield page.rows.map(presenterOf(page.columns));
    }
  };
  return { rows: rows() };
}

async function* foundRows(
  ref: TableRef,
  codec: TableCodec,
  count: number,
  keysAt: (from: number, count: number) => PartialRow[],
  resolve: boolean,
): AsyncGenerator<Plain[]> {
  for (let [from, step] = [0, Math.min(count, stepKeysOf(codec))]; from < count; ) {
    const options = { resolve, bytesMax: step > 1 ? stepBytesMax : undefined };
    const found = await lookupRows(ref, codec, keysAt(from, step), asObjects, options).catch((error: unknown) =>
      step > 1 && hasCode(error, 'LIMIT_EXCEEDED') ? undefined : Promise.reject(error),
    );
    if (!found) {
      step = Math.ceil(step / 8);
      continue;
    }
    yield found.rows as Plain[];
    from += step;
  }
}
