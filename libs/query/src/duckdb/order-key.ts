import { ByteWriter, type DataType, type KeyPartWriter, keyPartWriter, type Row, type Value } from '@millrace/model';

/** Makes bytes that DuckDB orders and equates as `compareValues` does the nested values themselves. NULL stays NULL. */
export function orderKey(type: DataType): (value: Value) => Value {
  const write = writerOf(type);
  const out = new ByteWriter();
  return (value) => {
    if (value === null) return null;
    out.length = 0;
    write(out, value);
    return Buffer.from(out.written());
  };
}

/** The end of a list sorts below a NULL item, and that below any other. */
const marks = { end: 0, null: 1, value: 2 } as const;

function writerOf(type: DataType): KeyPartWriter {
  switch (type.kind) {
    case 'ARRAY':
      return listWriter([writerOf(type.element)]);
    case 'MAP':
      return listWriter([listWriter([writerOf(type.key), writerOf(type.value)])]);
    case 'ROW':
      return listWriter(type.fields.map((field) => writerOf(field.type)));
    case 'VARIANT':
      return keyPartWriter({ kind: 'STRING' });
    default:
      return keyPartWriter(type);
  }
}

/** The items take the writers in rotation. */
function listWriter(writers: readonly KeyPartWriter[]): KeyPartWriter {
  return (out, list) => {
    (list as Row).forEach((item, index) => {
      out.byte(item === null ? marks.null : marks.value);
      if (item !== null) (writers[index % writers.length] as KeyPartWriter)(out, item);
    });
    out.byte(marks.end);
  };
}
