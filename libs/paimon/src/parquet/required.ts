import { type FileHandle, open, rename, rm } from 'node:fs/promises';
import { ByteReader, ByteWriter, present } from '@millrace/model';
import zstd from 'zstd-napi';
import { Chunk, Column, DataPage, Element, File, Group, Page, Repetition } from './fields.js';
import { footerBytes, readFooter } from './footer.js';
import { changeLevels, type LevelChange } from './levels.js';
import type { Shape } from './shape.js';
import { i32, i64, numberAt, readStruct, type Struct, structAt, structsAt, writeStruct } from './thrift.js';

/*
 * DuckDB writes every field as optional, but the variant encoding has required ones, and Arrow will not read an optional
 * field as one that is NOT NULL. The difference lies in the definition levels of each page, so those are rewritten.
 */

const hasRequired = ({ isRequired, children }: Shape): boolean => isRequired || (children?.some(hasRequired) ?? false);

/** Makes the fields of a file required where their shapes say so. */
export async function requireFields(path: string, columns: readonly Shape[]): Promise<void> {
  if (!columns.some(hasRequired)) return;
  const copyPath = `${path}-copy`;
  const source = await open(path);
  try {
    const { footer, start } = await readFooter(source, path);
    const top = { highest: 0, dropped: [], hasRepetition: false };
    const changes = markRequired(structsAt(footer, File.schema).slice(1).values(), columns, top);
    const copy = await open(copyPath, 'w');
    await copyFile(source, copy, footer, start, changes).finally(() => copy.close());
    await rename(copyPath, path);
  } finally {
    await source.close();
    await rm(copyPath, { force: true });
  }
}

/** Elements are listed depth first. Returns the change for each leaf. */
function markRequired(elements: Iterator<Struct>, shapes: readonly Shape[], above: LevelChange): LevelChange[] {
  return shapes.flatMap(({ isRequired, children }) => {
    const element: Struct = present(elements.next().value, 'an element of a Parquet schema');
    const repetition = numberAt(element, Element.repetition);
    const highest = above.highest + Number(repetition !== Repetition.required);
    const isChanged = isRequired && repetition === Repetition.optional;
    if (isChanged) element.set(Element.repetition, i32(Repetition.required));
    const dropped = isChanged ? [...above.dropped, highest] : above.dropped;
    const change = { highest, dropped, hasRepetition: above.hasRepetition || repetition === Repetition.repeated };
    return children ? markRequired(elements, children, change) : [change];
  });
}

function add(fields: Struct, id: number, amount: number): void {
  if (numberAt(fields, id)) fields.set(id, i64(numberAt(fields, id) + amount));
}

/** DuckDB lays out the chunks in the order of the footer, and then all bloom filters. */
async function copyFile(
  source: FileHandle,
  copy: FileHandle,
  footer: Struct,
  footerAt: number,
  changes: readonly LevelChange[],
): Promise<void> {
  let [copied, shift] = [0, 0];
  const readTo = async (end: number): Promise<Buffer> => {
    const { buffer } = await source.read(Buffer.alloc(end - copied), 0, end - copied, copied);
    copied = end;
    return buffer;
  };
  const chunks: Struct[] = [];
  for (const group of structsAt(footer, File.rowGroups)) {
    add(group, Group.offset, shift);
    for (const [index, column] of structsAt(group, Group.columns).entries()) {
      const [chunk, change] = [structAt(column, Column.metadata), changes[index] as LevelChange];
      const dataAt = numberAt(chunk, Chunk.dataOffset);
      const end = (numberAt(chunk, Chunk.dictionaryOffset) || dataAt) + numberAt(chunk, Chunk.compressedSize);
      await copy.appendFile(await readTo(dataAt));
      const old = await readTo(end);
      const { bytes, growth } = change.dropped.length > 0 ? changePages(old, change) : { bytes: old, growth: 0 };
      await copy.appendFile(bytes);
      add(chunk, Chunk.dataOffset, shift);
      add(chunk, Chunk.dictionaryOffset, shift);
      add(chunk, Chunk.uncompressedSize, growth);
      add(group, Group.uncompressedSize, growth);
      add(chunk, Chunk.compressedSize, bytes.length - old.length);
      add(group, Group.compressedSize, bytes.length - old.length);
      shift += bytes.length - old.length;
      chunks.push(chunk);
    }
  }
  for (const chunk of chunks) add(chunk, Chunk.bloomOffset, shift);
  await copy.appendFile(await readTo(footerAt));
  await copy.appendFile(footerBytes(footer));
}

/** `growth` is that of the pages before compression, with their headers. */
function changePages(pages: Buffer, change: LevelChange): { bytes: Buffer; growth: number } {
  const [input, out] = [new ByteReader(pages), new ByteWriter()];
  let growth = 0;
  while (input.at < pages.length) {
    const [readAt, writtenAt] = [input.at, out.length];
    const header = readStruct(input);
    const bodyAt = input.skip(numberAt(header, Page.compressedSize));
    const old = zstd.decompress(pages.subarray(bodyAt, input.at));
    const body = changeLevels(old, numberAt(structAt(header, Page.dataHeader), DataPage.values), change);
    const compressed = zstd.compress(body, { compressionLevel: 1 });
    writeStruct(
      out,
      header.set(Page.uncompressedSize, i32(body.length)).set(Page.compressedSize, i32(compressed.length)),
    );
    growth += out.length - writtenAt + body.length - (bodyAt - readAt + old.length);
    out.raw(compressed);
  }
  return { bytes: out.written(), growth };
}
