// Reading JSON takes about half of an event's time, and needs no order. So an ingest actor that is behind has other nodes
// turn shares of its events into encoded writes. They keep nothing, and a share with any fault is read by the actor itself.
import { EncodedWrite, encodeWrite, formatHeader, inputOf, TableIo } from '@millrace/access';
import type { Message } from '@millrace/bus';
import { ByteReader, ByteWriter, EncodedRow, TableCodec, type Write } from '@millrace/model';
import type { ClusterContext } from '../context.js';
import { type EventMessage, type ReadEvent, wholeBytesMax, wholeBytesOf } from './event.js';
import { screenedBytesMin } from './quarantine.js';

interface ParseRequest {
  readonly table: string;
  readonly revision: number;
  /** For each event: its body after its count of bytes, and then each of `readHeaders` as a byte for its presence and its text. */
  readonly events: Uint8Array;
}

/** For each event: its count of writes, and then for each the index of its row, its hash and its encoding. */
type ParseReply = Uint8Array | null;

/** Consecutive events. `read` has one for each, unless the actor is to read them itself. */
export interface Share {
  readonly messages: readonly EventMessage[];
  readonly read?: Promise<ReadEvent[] | undefined>;
}

const verb = 'parse';
const readHeaders = ['Content-Type', formatHeader];
/** A smaller share costs more to send than to read. */
const shareBytesMin = 48 * 1024;
const askMsMax = 1000;
/** For so long after one has failed, a table asks no helper. */
const pauseMs = 10_000;

export function serveParsing({ peers, catalog }: ClusterContext): void {
  peers.handle(verb, ({ table: id, revision, events }: ParseRequest): ParseReply => {
    const table = catalog.tableById(id);
    try {
      return table?.revision === revision ? encodedWrites(TableCodec.of(table), new ByteReader(events)) : null;
    } catch {
      return null;
    }
  });
}

function encodedWrites(codec: TableCodec, input: ByteReader): ParseReply {
  const [io, out, encoded] = [TableIo.of(codec), new ByteWriter(input.end), new ByteWriter()];
  for (let expansion = 0; input.at < input.end; ) {
    const data = input.buffer.subarray(input.skip(input.varint()), input.at);
    const headers = readHeaders.map(() => (input.byte() === 1 ? input.text() : undefined));
    const message: Pick<Message, 'data' | 'header'> = { data, header: (name) => headers[readHeaders.indexOf(name)] };
    const { items, read } = inputOf(io, message);
    // So no event here is one that must be written in parts.
    expansion += wholeBytesOf(codec, items.length, data.length);
    if (expansion > wholeBytesMax) return null;
    const [writes, indexes]: [Write[], number[]] = [[], []];
    for (let index = 0; index < items.length; index++) {
      read(items[index], writes);
      while (indexes.length < writes.length) indexes.push(index);
    }
    out.varint(writes.length);
    writes.forEach((write, at) => {
      encoded.length = 0;
      encodeWrite(codec, encoded, write);
      out.varint(indexes[at] as number);
      out.signed(codec.hashOf(write.row));
      out.varint(encoded.length);
      out.copyFrom(encoded, 0, encoded.length);
    });
  }
  return out.written();
}

/** Deals one table's events out among the nodes. */
export class ParseHelpers {
  #turn = 0;
  #pausedUntil = 0;

  constructor(private readonly cluster: ClusterContext) {}

  /** Cuts events into shares of about equal size, in order. The first is the actor's own, and the rest are under way. */
  share(codec: TableCodec, messages: readonly EventMessage[]): Share[] {
    const { peers } = this.cluster;
    const others = performance.now() < this.#pausedUntil ? [] : peers.members().filter((node) => node !== peers.self);
    if (others.length === 0) return [{ messages }];
    const bytes = messages.reduce((sum, { data }) => sum + data.length, 0);
    const count = Math.max(1, Math.min(others.length + 1, messages.length, Math.floor(bytes / shareBytesMin)));
    return Array.from({ length: count }, (_, index) => {
      const [from, to] = [index, index + 1].map((place) => Math.floor((place * messages.length) / count));
      const some = messages.slice(from, to);
      // A large event is first tried in a process of its own, if it may have killed a node.
      if (index === 0 || some.some(({ data }) => data.length >= screenedBytesMin)) return { messages: some };
      return { messages: some, read: this.#ask(others[this.#turn++ % others.length] as string, codec, some) };
    });
  }

  async #ask(node: string, { table }: TableCodec, messages: readonly EventMessage[]): Promise<ReadEvent[] | undefined> {
    const request: ParseRequest = { table: table.id, revision: table.revision, events: packed(messages) };
    const reply = await this.cluster.peers
      .askWhileMember<ParseReply>(node, verb, request, askMsMax)
      .catch(() => undefined);
    if (reply === undefined) this.#pausedUntil = performance.now() + pauseMs;
    if (!reply) return undefined;
    const input = new ByteReader(reply);
    return messages.map(() => readEvent(input));
  }
}

function packed(messages: readonly EventMessage[]): Uint8Array {
  const out = new ByteWriter(2 * shareBytesMin);
  for (const message of messages) {
    out.bytes(message.data);
    for (const name of readHeaders) {
      const value = message.header(name);
      out.byte(value === undefined ? 0 : 1);
      if (value !== undefined) out.text(value);
    }
  }
  return out.written();
}

function readEvent(input: ByteReader): ReadEvent {
  const start = input.at;
  const [writes, indexes]: [Write[], number[]] = [[], []];
  for (let left = input.varint(); left > 0; left--) {
    indexes.push(input.varint());
    const hash = input.signed();
    writes.push(new EncodedWrite(new EncodedRow(input, input.skip(input.varint()), input.at), hash));
  }
  return { writes, indexes, bytes: input.at - start };
}
