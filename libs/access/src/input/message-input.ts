import { decodeBody, formatOf, type Message } from '@millrace/bus';
import { type IngestFormat, ingestFormats, MillraceError, quoted, toBuffer } from '@millrace/model';
import type { ItemReader, TableIo } from './table-io.js';

/** The body of a message on `events` or `write`, cut into the items that can each be refused alone. */
export interface MessageInput extends Pick<ItemReader, 'read'> {
  readonly items: readonly unknown[];
  /** Whether an item is less than the whole body. */
  readonly isList: boolean;
  /** Set when the items are members by column, which `read` uses up. `decodedInputOf` has them as they were sent. */
  readonly isScanned: boolean;
}

type Received = Pick<Message, 'data' | 'header'>;

export const formatHeader = 'Millrace-Format';

export function inputOf(io: TableIo, message: Received): MessageInput {
  if (ingestFormatOf(io, message) !== 'rows' || formatOf(message) !== 'json') return decodedInputOf(io, message);
  const bytes = toBuffer(message.data);
  const row = io.scanner.row(bytes);
  const items = row ? [row] : io.scanner.rows(bytes);
  return items ? { items, isList: !row, isScanned: true, read: io.readScanned } : decodedInputOf(io, message);
}

export function decodedInputOf(io: TableIo, message: Received): MessageInput {
  const format = ingestFormatOf(io, message);
  const { split, read } = io.itemReader(format);
  // A tombstone may come as a message without a body.
  const isTombstone = format === 'debezium-json' && message.data.length === 0;
  const body = isTombstone ? null : decodeBody(message.data, formatOf(message));
  const whole = Array.isArray(body) ? body : [body];
  const items = split ? whole.flatMap(split) : whole;
  return { items, isList: Array.isArray(body) || items.length > 1, isScanned: false, read };
}

function ingestFormatOf(io: TableIo, message: Received): IngestFormat {
  const named = message.header(formatHeader);
  if (named === undefined) return io.ingestFormat;
  const format = ingestFormats.find((each) => each === named);
  if (format) return format;
  const fault = `the ${formatHeader} header must be one of ${ingestFormats.join(', ')}, not ${quoted(named)}`;
  throw new MillraceError('BAD_REQUEST', fault);
}
