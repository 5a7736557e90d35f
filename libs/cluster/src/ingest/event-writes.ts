import { TableWriter } from '@millrace/access';
import { hasCode, qualifiedName, type TableCodec } from '@millrace/model';
import { startEntry } from '@millrace/telemetry';
import type { ParsedEvent, RejectedEvent, Slice } from './event.js';

/** However their rows grow when encoded, events of this size together stay below the limit on one write. */
const groupBytesMax = 64 * 1024;

/** The rows of a slice, from `from` to before `to`, that share one call of the writer. An event with a trace is alone. */
interface Group {
  readonly from: number;
  to: number;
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

/** The position of a slice's last row, for the writer that takes it. */
export function lastPosition(last: ParsedEvent, { indexes }: Slice): number {
  return last.isInParts ? (indexes.at(-1) ?? -1) + 1 : last.position;
}

/** Queues the writes of a slice, in order. Each promise gives the rows that buckets refused. */
export function writeEvents(writer: TableWriter, codec: TableCodec, slice: Slice): Promise<RejectedEvent[]>[] {
  const { events } = slice;
  const groups: Group[] = [];
  let group: Group | undefined;
  for (let row = 0; row < events.length; row++) {
    const event = events[row] as ParsedEvent;
    if (!group || event !== events[row - 1]) {
      const parent = event.message.header('traceparent');
      const bytes = event.message.data.length;
      const fits = group && (parent ?? group.parent) === undefined && group.bytes + bytes <= groupBytesMax;
      if (group && fits && writer.onOneRoute(codec, (events[group.from] as ParsedEvent).position, event.position))
        group.bytes += bytes;
      else {
        group = { from: row, to: row, parent, bytes };
        groups.push(group);
      }
    }
    group.to++;
  }
  return groups.map((each) => write(writer, codec, slice, each));
}

/** Of the groups of a slice that come without a trace, only the first may start one. */
async function write(
  writer: TableWriter,
  codec: TableCodec,
  slice: Slice,
  { from, to, parent }: Group,
): Promise<RejectedEvent[]> {
  const writes = slice.writes.slice(from, to);
  const events = slice.events.slice(from, to);
  const indexOf = (row: number): number => slice.indexes[from + row] as number;
  const position = events.map((event, row) => (event.isInParts ? indexOf(row) + 1 : event.position));
  const rejection = (row: number, error: unknown): RejectedEvent =>
    (events[row] as ParsedEvent).rejection(indexOf(row), error);
  const attributes = () => ({ 'millrace.table': qualifiedName(codec.table), 'millrace.rows': writes.length });
  const step = parent !== undefined || from === 0 ? startEntry('ingest', 'consumer', parent, attributes) : undefined;
  const written = writer.write(codec, writes, { position, reject: 'row', traces: step?.traces });
  step?.endAfter(written);
  try {
    return (await written).rejected.map(({ row, error }) => rejection(row, error));
  } catch (error) {
    if (!hasCode(error, 'BATCH_TOO_LARGE')) throw error;
    if (events[0]?.isInParts) return writes.map((_, row) => rejection(row, error));
    return [...new Set(events)].map((event) => event.rejection(undefined, error));
  }
}
