import { formatOfEvent } from '@millrace/cdc';
import { type ChangeEventFormat, changeEventFormats, type Field, type PlainObject } from '@millrace/model';
import type { FileRecord, ReadOptions, RecordFile } from '../read/records.js';
import { batchesOf, type ImportBatch } from './batches.js';

/** A table with one of these columns is taken to want the events as they are. */
const markingNames = ['op', 'payload', 'isDdl'];

/** The format of a file of change events, as the options say or its first records show. */
export async function eventFormatOf(
  file: RecordFile,
  columns: readonly Field[] | undefined,
  { format }: ReadOptions,
): Promise<ChangeEventFormat | undefined> {
  if (format) return changeEventFormats.find((each) => each === format);
  if (file.kind !== 'json') return undefined;
  const isTaken = (name: string): boolean =>
    markingNames.includes(name) && !!columns?.some((column) => column.name === name);
  for await (const page of file.pages()) {
    if (page.length === 0) continue;
    const first = page.find((record) => formatOfEvent(eventOf(record)));
    return first && !first.names.some(isTaken) ? formatOfEvent(eventOf(first)) : undefined;
  }
  return undefined;
}

/** Each row of a batch is one event. */
export function eventBatches(file: RecordFile): AsyncIterable<ImportBatch> {
  async function* withoutTombstones(): AsyncGenerator<FileRecord[]> {
    for await (const page of file.pages()) yield page.filter(({ text }) => text !== 'null');
  }
  return batchesOf(withoutTombstones(), eventOf);
}

function eventOf({ names, values }: FileRecord): PlainObject {
  return Object.fromEntries(names.map((name, index) => [name, values[index] ?? null]));
}
