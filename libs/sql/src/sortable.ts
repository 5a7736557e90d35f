// Bytes that sort as `compareValues` sorts their values. Jobs have stored them, so they must never change.
import { createHash } from 'node:crypto';
import { ByteWriter, type DataType, type KeyPartWriter, keyPartWriter, type Row, type Value } from '@millrace/model';

function valueWriter(type: DataType): KeyPartWriter {
  if (type.kind === 'VARIANT') return keyPartWriter({ kind: 'STRING' });
  if (type.kind === 'ROW') return tupleWriter(type.fields.map((field) => field.type));
  if (type.kind !== 'ARRAY' && type.kind !== 'MAP') return keyPartWriter(type);
  const writeItem = type.kind === 'ARRAY' ? sortableWriter(type.element) : tupleWriter([type.key, type.value]);
  return (out, items) => {
    for (const item of items as Row) {
      out.byte(2);
      writeItem(out, item);
    }
    out.byte(1);
  };
}

/** As `keyPartWriter`, for values of every type and for NULL. */
export function sortableWriter(type: DataType, nullsFirst = true): KeyPartWriter {
  const write = valueWriter(type);
  return (out, value) => {
    if (value === null) return out.byte(nullsFirst ? 1 : 3);
    out.byte(2);
    write(out, value);
  };
}

function tupleWriter(types: readonly DataType[]): KeyPartWriter {
  const writers = types.map((type) => sortableWriter(type));
  return (out, tuple) => {
    for (const [index, write] of writers.entries()) write(out, (tuple as Row)[index] as Value);
  };
}

/** Gives the hidden key of a view's row, from the values that identify the row. */
export function hiddenKeyMaker(types: readonly DataType[]): (values: Row) => string {
  const [write, out] = [tupleWriter(types), new ByteWriter()];
  return (values) => {
    out.length = 0;
    write(out, values);
    return createHash('sha256').update(out.buffer.subarray(0, out.length)).digest('hex').slice(0, 32);
  };
}
