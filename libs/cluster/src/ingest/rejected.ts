import { mapConcurrently, retrying } from '@millrace/async';
import {
  append,
  type Bus,
  decodeBody,
  encodeBody,
  formatOf,
  headersFor,
  lastMessage,
  StreamReader,
} from '@millrace/bus';
import {
  type BodyFormat,
  type ErrorBody,
  isObject,
  MillraceError,
  qualifiedName,
  type TableName,
} from '@millrace/model';
import { metrics } from '@millrace/telemetry';
import { rejectedStream } from '../stores/stores.js';

/** A row that could not be written, as it appears on the `dead` subject. */
export interface RejectedRow {
  /** The same for the same row of the same input, however often that is replayed. One line of ASCII. */
  readonly id: string;
  /** `events`, or the name of a job. */
  readonly source: string;
  /** Milliseconds since 1970. */
  readonly time: number;
  readonly error: ErrorBody;
  /** The row as JSON, or a body that could not be parsed: as text, or as base64 if it is not text. */
  readonly payload: string;
  /** Set when the payload was cut to fit one message. */
  readonly truncated?: true;
}

const rejectedFormatVersion = '1';
const versionHeader = 'Millrace-Version';
const appendsInFlightMax = 64;
const recordDeadlineMs = 15_000;
const readWaitMs = 5000;

/** Publishes rejected rows on the table's `dead` subject, and resolves once the stream behind it has kept them. */
export async function recordRejected(
  bus: Bus,
  table: TableName,
  rows: readonly (RejectedRow & { readonly format?: BodyFormat })[],
  signal: AbortSignal,
): Promise<void> {
  const subject = bus.subjects.table('dead', table);
  await mapConcurrently(rows, appendsInFlightMax, ({ format = 'json', ...row }) => {
    let body = encodeBody(row, format);
    for (let { payload } = row; body.length > bus.payloadBytesMax && payload.length > 0; ) {
      payload = payload.slice(0, Math.floor(payload.length * 0.9)).toWellFormed();
      body = encodeBody({ ...row, payload, truncated: true }, format);
    }
    const headers = { ...headersFor(format), 'Nats-Msg-Id': row.id, [versionHeader]: rejectedFormatVersion };
    return retrying({ deadlineMs: recordDeadlineMs, signal }, (timeoutMs) =>
      append(bus, subject, body, headers, timeoutMs),
    );
  });
  metrics.rowsRejected.add(rows.length, qualifiedName(table));
}

/** The time of the event in a stored rejected row. Undefined for a job's row, and for what is no rejected row. */
export function rejectedAt(data: Uint8Array): number | undefined {
  try {
    const row = decodeBody(data, data[0] === '{'.charCodeAt(0) ? 'json' : 'msgpack');
    return isObject(row) && row.source === 'events' ? Number(row.time) : undefined;
  } catch {
    return undefined;
  }
}

/** The rejected rows that are kept for a table, oldest first, each once. */
export async function* readRejected(bus: Bus, table: TableName): AsyncGenerator<RejectedRow[]> {
  const [stream, filter] = [rejectedStream(bus), bus.subjects.table('dead', table)];
  const end = (await lastMessage(bus, stream, filter))?.sequence ?? 0;
  const reader = new StreamReader(bus, { stream, filter, from: 1 });
  const seen = new Set<unknown>();
  try {
    for (let reached = 0; reached < end; ) {
      const messages = await reader.read(readWaitMs);
      if (messages.length === 0 && reader.caughtUp) return;
      if (messages.length === 0) throw new MillraceError('UNAVAILABLE', 'the rejected rows cannot be read');
      reached = messages.at(-1)?.sequence ?? end;
      yield messages
        .filter((message) => message.header(versionHeader) === rejectedFormatVersion)
        .map((message) => decodeBody(message.data, formatOf(message)))
        .filter((row) => isObject(row) && !seen.has(row.id) && seen.add(row.id)) as unknown as RejectedRow[];
    }
  } finally {
    reader.close();
  }
}
