import { createHash } from 'node:crypto';
import {
  inputOf,
  type ReadyWrite,
  TableIo,
  type TableRef,
  TableWriter,
  type WriteResult,
  withPartitions,
} from '@millrace/access';
import { type Message, slotOfName } from '@millrace/bus';
import {
  ByteWriter,
  Expansion,
  MillraceError,
  type Plain,
  parseJson,
  type TableCodec,
  type Write,
} from '@millrace/model';
import type { Step } from '@millrace/telemetry';
import type { OpenTable } from './open-tables.js';
import type { Reservation } from './row-memory.js';

/** A request that writes to a table. */
export interface WriteCall {
  readonly request: Message;
  readonly step: Step | undefined;
  readonly memory: Reservation;
}

/** Throws unless the request may hold this many rows, with the ROW values that it has read so far. */
type ExpandTo = (rows: number) => void;

/** For how long an idempotency key is remembered. */
const idempotencyKeepMs = 86_400_000;

/** Returns how many rows were written. A change event counts as one row, unless it changes none. */
export async function writeRows(call: WriteCall, table: OpenTable): Promise<number> {
  /** For each write, the index of its row in the request. */
  const origins: number[] = [];
  let written = 0;
  let isRead = false;
  const read = (io: TableIo, expandTo: ExpandTo): Write[] => {
    const input = inputOf(io, call.request);
    expandTo(input.items.length);
    const writes: Write[] = [];
    for (let row = 0; row < input.items.length; row++) {
      try {
        input.read(input.items[row], writes);
      } catch (error) {
        throw MillraceError.from(error).within(`row ${row}`, { row });
      }
      expandTo(writes.length);
      if (origins.length < writes.length) written++;
      while (origins.length < writes.length) origins.push(row);
    }
    isRead = true;
    return writes;
  };
  try {
    await submit(call, table, 'write', read);
  } catch (error) {
    throw isRead ? renumbered(MillraceError.from(error), origins) : error;
  }
  return written;
}

/** Turns an error's indexes of writes into those of the request's rows. */
function renumbered({ code, message, details }: MillraceError, origins: readonly number[]): MillraceError {
  const originOf = (write: number): number => origins[write] as number;
  const { row, notApplied } = details;
  return new MillraceError(code, row === undefined ? message : message.replace(/^row \d+/, `row ${originOf(row)}`), {
    ...details,
    ...(row !== undefined && { row: originOf(row) }),
    ...(notApplied && { notApplied: [...new Set(notApplied.map(originOf))] }),
  });
}

export async function deleteRows(call: WriteCall, table: OpenTable, body: Plain): Promise<object> {
  const keys = Array.isArray(body) ? body : [body];
  const columns = columnsOf(call.request.header('Millrace-Columns'));
  const { missed } = await submit(call, table, 'delete', (io, expandTo) => {
    expandTo(keys.length);
    return io.deletes(keys, columns);
  });
  return { deleted: keys.length - missed };
}

/** Names with commas between them, or a JSON array for names that hold commas. */
function columnsOf(header: string | undefined): string[] | undefined {
  if (!header?.trimStart().startsWith('[')) return header?.split(',').map((name) => name.trim());
  return (parseJson(header) as Plain[]).map(String);
}

function submit(
  { request, step, memory }: WriteCall,
  table: OpenTable,
  verb: string,
  read: (io: TableIo, expandTo: ExpandTo) => Write[],
): Promise<WriteResult> {
  const key = request.header('Idempotency-Key');
  if (key === '') throw new MillraceError('BAD_REQUEST', 'the Idempotency-Key header is empty');
  const prepare = (): ReadyWrite | Promise<ReadyWrite> => {
    const { codec } = table.ref;
    const expansion = new Expansion(codec.schema);
    const writes = read(TableIo.of(codec), (rows) => memory.growTo(expansion.bytes(rows)));
    return key === undefined
      ? withPartitions({ writer: table.writer, codec, writes })
      : idempotent(table.ref, codec, writes, `${verb}:${key}`);
  };
  return table.order.submit(prepare, step);
}

/**
 * A key is a writer of its own, which every bucket remembers along with a digest of the rows. The key's home bucket is
 * asked first, so that its use for other rows is refused whichever buckets those go to.
 */
function idempotent(ref: TableRef, codec: TableCodec, writes: Write[], key: string): ReadyWrite | Promise<ReadyWrite> {
  const identity = { id: `key:${digest(key)}`, keepMs: idempotencyKeepMs, fingerprint: fingerprintOf(codec, writes) };
  const writer = new TableWriter(ref, identity);
  const write = { writer, codec, writes, options: { position: 2 } };
  if (codec.table.settings.buckets === 1 && !codec.table.generations) return withPartitions(write);
  return writer.write(codec, [], { position: 1, bucket: slotOfName(identity.id) }).then(() => withPartitions(write));
}

function fingerprintOf(codec: TableCodec, writes: readonly Write[]): string {
  const out = new ByteWriter();
  for (const write of writes) codec.writes.write(out, write);
  return digest(out.written());
}

function digest(data: string | Uint8Array): string {
  return createHash('sha256').update(data).digest('base64url').slice(0, 32);
}
