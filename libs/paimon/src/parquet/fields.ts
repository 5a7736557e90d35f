/* The numbers that Parquet gives to the fields of its structures, as far as they are used. */

export const magic = Buffer.from('PAR1');

export const File = { version: 1, schema: 2, rows: 3, rowGroups: 4, keyValues: 5 } as const;
export const Group = { columns: 1, uncompressedSize: 2, rows: 3, offset: 5, compressedSize: 6 } as const;
export const Column = { offset: 2, metadata: 3 } as const;
/** A column's metadata. */
export const Chunk = {
  type: 1,
  encodings: 2,
  path: 3,
  codec: 4,
  values: 5,
  uncompressedSize: 6,
  compressedSize: 7,
  dataOffset: 9,
  dictionaryOffset: 11,
  bloomOffset: 14,
  bloomLength: 15,
} as const;
export const Element = {
  type: 1,
  length: 2,
  repetition: 3,
  name: 4,
  children: 5,
  convertedType: 6,
  scale: 7,
  precision: 8,
  fieldId: 9,
  logicalType: 10,
} as const;
export const Physical = { boolean: 0, int32: 1, int64: 2, float: 4, double: 5, bytes: 6, fixedBytes: 7 } as const;
export const Converted = { utf8: 0, decimal: 5, date: 6, ms: 9, us: 10 } as const;
export const Repetition = { required: 0, optional: 1, repeated: 2 } as const;
export const Page = { type: 1, uncompressedSize: 2, compressedSize: 3, dataHeader: 5 } as const;
export const DataPage = { values: 1, encoding: 2, definitionEncoding: 3, repetitionEncoding: 4 } as const;
