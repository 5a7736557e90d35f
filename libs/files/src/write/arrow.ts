import { batchCodec } from '@millrace/columnar';
import type { DataType, Field } from '@millrace/model';
import * as arrow from 'apache-arrow';
import type { Pages } from './encode.js';
import { isNanos, rowReader } from './values.js';

/** Keeps what the writer emits until it is taken. */
class Sink extends arrow.AsyncByteQueue<Uint8Array> {
  readonly chunks: Uint8Array[] = [];

  override write(chunk: Uint8Array): void {
    this.chunks.push(chunk);
  }
}

/** An Arrow IPC file. The columnar library lays the batches out, since Arrow's own builders round timestamps. */
export async function* encodeArrow(fields: readonly Field[], pages: Pages): AsyncGenerator<Uint8Array> {
  const schema = new arrow.Schema(fields.map(arrowField));
  const schemaMessage = new arrow.RecordBatchStreamWriter().reset(undefined, schema).toUint8Array(true);
  const codec = batchCodec(fields.map(({ type }) => laidOutAs(type)));
  const read = rowReader(fields);
  const sink = new Sink();
  const writer = new arrow.RecordBatchFileWriter().reset(sink, schema);
  for await (const page of pages) {
    if (page.length === 0) continue;
    const stream = new Uint8Array(Buffer.concat([schemaMessage, codec.encode(page.map(read), 'none')]));
    for (const batch of arrow.RecordBatchReader.from(stream)) writer.write(new arrow.RecordBatch(schema, batch.data));
    yield Buffer.concat(sink.chunks.splice(0));
  }
  writer.finish();
  yield Buffer.concat(sink.chunks.splice(0));
}

/** Stored batches keep nanosecond timestamps as decimals, but other tools expect 64-bit integers. */
function laidOutAs(type: DataType): DataType {
  if (type.kind === 'ARRAY') return { ...type, element: laidOutAs(type.element) };
  if (type.kind === 'MAP') return { ...type, key: laidOutAs(type.key), value: laidOutAs(type.value) };
  if (type.kind !== 'ROW') return isNanos(type) ? { kind: 'BIGINT' } : type;
  return { ...type, fields: type.fields.map((field) => ({ ...field, type: laidOutAs(field.type) })) };
}

function arrowField({ name, type }: Field): arrow.Field {
  const metadata = new Map(type.kind === 'VARIANT' ? [['ARROW:extension:name', 'arrow.json']] : []);
  return new arrow.Field(name, arrowType(type), true, metadata);
}

const simpleTypes = {
  BOOLEAN: arrow.Bool,
  TINYINT: arrow.Int8,
  SMALLINT: arrow.Int16,
  INT: arrow.Int32,
  BIGINT: arrow.Int64,
  FLOAT: arrow.Float32,
  DOUBLE: arrow.Float64,
  CHAR: arrow.Utf8,
  STRING: arrow.Utf8,
  VARIANT: arrow.Utf8,
  BINARY: arrow.Binary,
  BYTES: arrow.Binary,
  DATE: arrow.DateDay,
  TIME: arrow.TimeMillisecond,
};

function arrowType(type: DataType): arrow.DataType {
  switch (type.kind) {
    case 'DECIMAL':
      return new arrow.Decimal(type.scale, type.precision);
    case 'TIMESTAMP':
    case 'TIMESTAMP_LTZ': {
      const { MILLISECOND, MICROSECOND, NANOSECOND } = arrow.TimeUnit;
      const unit = type.precision > 6 ? NANOSECOND : type.precision > 3 ? MICROSECOND : MILLISECOND;
      return new arrow.Timestamp(unit, type.kind === 'TIMESTAMP' ? null : 'UTC');
    }
    case 'ARRAY':
      return new arrow.List(arrowField({ name: 'item', type: type.element }));
    case 'MAP': {
      const key = new arrow.Field('key', arrowType(type.key), false);
      const entry = new arrow.Struct([key, arrowField({ name: 'value', type: type.value })]);
      return new arrow.Map_(new arrow.Field('entries', entry, false));
    }
    case 'ROW':
      return new arrow.Struct(type.fields.map(arrowField));
    default:
      return new simpleTypes[type.kind]();
  }
}
