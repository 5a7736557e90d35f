import { lookupRows, prefixRows, presenterOf, TableIo, type TableRef } from '@millrace/access';
import { hasCode, type PartialRow, type Plain, type TableCodec } from '@millrace/model';
import type { PagedReply } from './pager.js';

/** Keys that are looked up at once. Fewer are taken when their rows exceed `stepBytesMax`. */
const stepKeysMax = 8192;
const stepBytesMax = 4 * 1024 * 1024;

export async function lookUpOne(ref: TableRef, body: Plain, resolve: boolean): Promise<object> {
  const { codec } = ref;
  const { columns, rows } = await lookupRows(ref, codec, [TableIo.of(codec).keyReader.key(body)], { resolve });
  return { row: rows[0] ? presenterOf(columns)(rows[0]) : null };
}

export async function lookUpMany(ref: TableRef, body: Plain[], resolve: boolean): Promise<PagedReply> {
  const { codec } = ref;
  const keys = TableIo.of(codec).keys(body);
  const missing = resolve ? ref.missingPartitions(codec, keys) : [];
  if (missing.length > 0) await ref.createPartitions(missing);
  return { rows: foundRows(ref, codec, keys, resolve) };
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
  keys: PartialRow[],
  resolve: boolean,
): AsyncGenerator<Plain[]> {
  for (let [from, step] = [0, Math.min(keys.length, stepKeysMax)]; from < keys.length; ) {
    const options = { resolve, bytesMax: step > 1 ? stepBytesMax : undefined };
    const found = await lookupRows(ref, codec, keys.slice(from, from + step), options).catch((error: unknown) =>
      step > 1 && hasCode(error, 'LIMIT_EXCEEDED') ? undefined : Promise.reject(error),
    );
    if (!found) {
      step = Math.ceil(step / 8);
      continue;
    }
    const present = presenterOf(found.columns);
    yield found.rows.map((row) => row && present(row));
    from += step;
  }
}
