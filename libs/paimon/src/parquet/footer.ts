import { type FileHandle, open } from 'node:fs/promises';
import { ByteReader, ByteWriter, MillraceError, present } from '@millrace/model';
import type { FileEncoding } from './encoding.js';
import { Chunk, Column, Element, File, Group, magic, Physical } from './fields.js';
import type { Shape } from './shape.js';
import {
  i32,
  list,
  numberAt,
  readStruct,
  type Struct,
  struct,
  structAt,
  structs,
  structsAt,
  text,
  Wire,
  writeStruct,
} from './thrift.js';

/*
 * DuckDB writes the pages, under names of ours and with plain integers for times and small decimals. The footer is
 * then rewritten, since DuckDB cannot spell all that Paimon expects: TIME in milliseconds, or names that differ only in case.
 */

/** The name is part of the stored format. */
const encodingKey = 'millrace.layout.1';

/** Gives the columns of a file their names, ids and types, and records its encoding. Returns the file's new size. */
export async function finishFooter(path: string, columns: readonly Shape[], encoding: FileEncoding): Promise<number> {
  const file = await open(path, 'r+');
  try {
    const { footer, start } = await readFooter(file, path);
    const elements = structsAt(footer, File.schema).slice(1);
    const paths = applyShapes(elements.values(), columns, []);
    const leaves = elements.filter((element) => numberAt(element, Element.children) === 0);
    for (const rowGroup of structsAt(footer, File.rowGroups)) {
      for (const [index, chunk] of structsAt(rowGroup, Group.columns).entries()) {
        const metadata = structAt(chunk, Column.metadata);
        metadata.set(Chunk.path, list(Wire.binary, present(paths[index], 'the shape of a column')));
        if (suitsBloom(leaves[index] as Struct)) continue;
        metadata.delete(Chunk.bloomOffset);
        metadata.delete(Chunk.bloomLength);
      }
    }
    footer.set(File.keyValues, structs([struct([1, text(encodingKey)], [2, text(JSON.stringify(encoding))])]));
    const bytes = footerBytes(footer);
    const { bytesWritten } = await file.write(bytes, 0, bytes.length, start);
    if (bytesWritten < bytes.length) throw new MillraceError('STORAGE_FULL', `there is no room to finish ${path}`);
    await file.truncate(start + bytes.length);
    return start + bytes.length;
  } finally {
    await file.close();
  }
}

/** Readers miss rows by the bloom filter of floats, whose equal values may differ in bits, and DuckDB by that of bytes. */
function suitsBloom(leaf: Struct): boolean {
  const type = numberAt(leaf, Element.type);
  if (type === Physical.bytes) return leaf.has(Element.convertedType);
  return type !== Physical.float && type !== Physical.double;
}

/** Elements are listed depth first. Returns the path of each leaf. */
function applyShapes(elements: Iterator<Struct>, shapes: readonly Shape[], parents: readonly Buffer[]): Buffer[][] {
  return shapes.flatMap(({ name, id, annotation, children }) => {
    const element: Struct = present(elements.next().value, 'an element of a Parquet schema');
    element.set(Element.name, text(name));
    if (id !== undefined) element.set(Element.fieldId, i32(id));
    if (annotation) element.delete(Element.convertedType);
    for (const [field, item] of annotation ?? []) element.set(field, item);
    const path = [...parents, Buffer.from(name)];
    return children ? applyShapes(elements, children, path) : [path];
  });
}

export async function readEncoding(path: string): Promise<FileEncoding> {
  const file = await open(path).catch((error) => {
    throw MillraceError.from(error, error.code === 'ENOENT' ? 'DATA_DAMAGED' : 'UNAVAILABLE');
  });
  const { footer } = await readFooter(file, path).finally(() => file.close());
  const pair = structsAt(footer, File.keyValues).find((pair) => String(pair.get(1)?.content) === encodingKey);
  if (!pair) throw new MillraceError('UNKNOWN_FORMAT', `another program wrote ${path}`);
  return JSON.parse(String(pair.get(2)?.content));
}

/** With the length and the mark that end a file. */
export function footerBytes(footer: Struct): Buffer {
  const out = new ByteWriter();
  writeStruct(out, footer);
  const tail = Buffer.concat([Buffer.alloc(4), magic]);
  tail.writeUInt32LE(out.length);
  out.raw(tail);
  return out.written();
}

export async function readFooter(file: FileHandle, path: string): Promise<{ footer: Struct; start: number }> {
  const { size } = await file.stat();
  const { buffer: tail } = await file.read(Buffer.alloc(8), 0, 8, Math.max(0, size - 8));
  const length = tail.readUInt32LE(0);
  const start = size - 8 - length;
  if (start < 0 || !tail.subarray(4).equals(magic))
    throw new MillraceError('DATA_DAMAGED', `${path} has no Parquet footer`);
  const { buffer } = await file.read(Buffer.alloc(length), 0, length, start);
  return { footer: readStruct(new ByteReader(buffer)), start };
}
