import { TableWriter } from '@millrace/access';
import { hasCode, qualifiedName, type TableCodec, type Write } from '@millrace/model';
import { startEntry } from '@millrace/telemetry';
import type { EventRows, RejectedEvent } from './event.js';

/** However their rows grow when encoded, events of this size together stay below the limit on one write. */
const groupBytesMax = 64 * 1024;

/** Consecutive events that share one call of the writer. One that comes with a trace is alone. */
interface Group {
  readonly members: EventRows[];
  readonly parent: string | undefined;
  bytes: number;
}

/**
 * The writer of the event that the writer `id` has at `position`, when it is written in parts. Each row's place in the
 * event is its position, so a replay may cut the parts elsewhere. Nothing else may be in flight from the first part to the last.
 */
export function partsWriter({ ref }: TableWriter, id: string, position: number): TableWriter {
  return new TableWriter(ref, { id: `${id}:parts`, partOf: { id, position } });
}

/** The position of the last row of these, for the writer that takes them. */
export function lastPosition({ event, indexes }: EventRows): number {
  return event.isInParts ? (indexes.at(-1) ?? -1) + 1 : event.position;
}

/** Queues the writes of whole events, or of one part, in order. Each promise gives the rows that buckets refused. */
export function writeEvents(
  writer: TableWriter,
  codec: TableCodec,
  all: readonly EventRows[],
): Promise<RejectedEvent[]>[] {
  const groups: Group[] = [];
  for (const rows of all) {
    if (rows.writes.length === 0) continue;
    const { message, position } = rows.event;
    const parent = message.header('traceparent');
    const last = groups.at(-1);
    const fits = last && (parent ?? last.parent) === undefined && last.bytes + message.data.length <= groupBytesMax;
    if (fits && writer.onOneRoute(codec, (last.members[0] as EventRows).event.position, position)) {
      last.members.push(rows);
      last.bytes += message.data.length;
    } else groups.push({ members: [rows], parent, bytes: message.data.length });
  }
  return groups.map((group, index) => write(writer, codec, group, index === 0));
}

/** Of the groups of a batch that come without a trace, only the first may start one. */
async function write(
  writer: TableWriter,
  codec: TableCodec,
  { members, parent }: Group,
  isFirst: boolean,
): Promise<RejectedEvent[]> {
  const writes: Write[] = [];
  const sources: EventRows['event'][] = [];
  const indexes: number[] = [];
  for (const rows of members) {
    for (const each of rows.writes) {
      writes.push(each);
      sources.push(rows.event);
    }
    for (const index of rows.indexes) indexes.push(index);
  }
  const position = sources.map((event, row) => (event.isInParts ? (indexes[row] as number) + 1 : event.position));
  const rejection = (row: number, error: unknown): RejectedEvent =>
    (sources[row] as EventRows['event']).rejection(indexes[row], error);
  const attributes = () => ({ 'millrace.table': qualifiedName(codec.table), 'millrace.rows': writes.length });
  const step = parent !== undefined || isFirst ? startEntry('ingest', 'consumer', parent, attributes) : undefined;
  const written = writer.write(codec, writes, { position, reject: 'row', traces: step?.traces });
  step?.endAfter(written);
  try {
    return (await written).rejected.map(({ row, error }) => rejection(row, error));
  } catch (error) {
    if (!hasCode(error, 'BATCH_TOO_LARGE')) throw error;
    if (sources[0]?.isInParts) return writes.map((_, row) => rejection(row, error));
    return members.map(({ event }) => event.rejection(undefined, error));
  }
}
