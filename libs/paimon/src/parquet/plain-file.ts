import { ByteWriter } from '@millrace/model';
import { sumOf } from '../collections.js';
import { Chunk, Column, DataPage, Element, File, Group, magic, Page, Repetition } from './fields.js';
import { footerBytes } from './footer.js';
import { type Item, i32, i64, list, type Struct, struct, structs, text, Wire, writeStruct } from './thrift.js';

/* The simplest Parquet files, by which rows reach DuckDB far sooner than through its driver. They are never kept. */

export interface PlainColumn {
  readonly physical: number;
  /** Further fields of its SchemaElement. */
  readonly annotation?: readonly [number, Item][] | undefined;
  /** Absent for a required column. */
  readonly levels?: Uint8Array;
  /** In the PLAIN encoding. */
  readonly values: Uint8Array;
}

interface PlainGroup {
  readonly rows: number;
  readonly columns: readonly PlainColumn[];
}

const Encoding = { plain: 0, runs: 3 } as const;
const [dataPage, uncompressed] = [i32(0), i32(0)];

/** Each column of a row group is one page, without compression. There must be a group, and all have the same columns. */
export function plainFile(groups: readonly PlainGroup[]): Buffer {
  const pieces: Uint8Array[] = [magic];
  let offset = magic.length;
  const addChunk = (
    { physical, levels = new Uint8Array(), values }: PlainColumn,
    index: number,
    rows: number,
  ): Item => {
    const header = pageHeader(rows, levels.length + values.length);
    const [start, bytes] = [offset, header.length + levels.length + values.length];
    pieces.push(header, levels, values);
    offset += bytes;
    const chunk = struct(
      [Chunk.type, i32(physical)],
      [Chunk.encodings, list(Wire.i32, [BigInt(Encoding.plain)])],
      [Chunk.path, list(Wire.binary, [Buffer.from(`c${index}`)])],
      [Chunk.codec, uncompressed],
      [Chunk.values, i64(rows)],
      [Chunk.uncompressedSize, i64(bytes)],
      [Chunk.compressedSize, i64(bytes)],
      [Chunk.dataOffset, i64(start)],
    );
    return struct([Column.offset, i64(0)], [Column.metadata, chunk]);
  };
  const rowGroups = groups.map(({ rows, columns }) => {
    const start = offset;
    const chunks = structs(columns.map((column, index) => addChunk(column, index, rows)));
    return struct([Group.columns, chunks], [Group.uncompressedSize, i64(offset - start)], [Group.rows, i64(rows)]);
  });
  const { columns } = groups[0] as PlainGroup;
  const root = struct([Element.name, text('rows')], [Element.children, i32(columns.length)]);
  const footer = new Map([
    [File.version, i32(1)],
    [File.schema, structs([root, ...columns.map(elementOf)])],
    [File.rows, i64(sumOf(groups, ({ rows }) => rows))],
    [File.rowGroups, structs(rowGroups)],
  ]);
  return Buffer.concat([...pieces, footerBytes(footer)]);
}

function elementOf({ physical, annotation = [], levels }: PlainColumn, index: number): Item {
  return struct(
    [Element.type, i32(physical)],
    [Element.repetition, i32(levels ? Repetition.optional : Repetition.required)],
    [Element.name, text(`c${index}`)],
    ...annotation,
  );
}

function pageHeader(rows: number, bytes: number): Buffer {
  const data = struct(
    [DataPage.values, i32(rows)],
    [DataPage.encoding, i32(Encoding.plain)],
    [DataPage.definitionEncoding, i32(Encoding.runs)],
    [DataPage.repetitionEncoding, i32(Encoding.runs)],
  );
  const header: Struct = new Map([
    [Page.type, dataPage],
    [Page.uncompressedSize, i32(bytes)],
    [Page.compressedSize, i32(bytes)],
    [Page.dataHeader, data],
  ]);
  const out = new ByteWriter();
  writeStruct(out, header);
  return out.written();
}
