import type { TableWriter } from '@millrace/access';
import { hasCode, qualifiedName, type TableCodec, type Write } from '@millrace/model';
import { startEntry } from '@millrace/telemetry';
import type { ParsedEvent, RejectedEvent } from './event.js';

/** However their rows grow when encoded, events of this size together stay below the limit on one write. */
const groupBytesMax = 64 * 1024;

/** Consecutive events that share one call of the writer. One that comes with a trace is alone. */
interface Group {
  readonly events: ParsedEvent[];
  readonly parent: string | undefined;
  bytes: number;
}

/** Queues the events' writes in order. Each promise gives the rows that buckets refused. */
export function writeEvents(
  writer: TableWriter,
  codec: TableCodec,
  events: readonly ParsedEvent[],
): Promise<RejectedEvent[]>[] {
  const groups: Group[] = [];
  for (const event of events) {
    if (event.writes.length === 0) continue;
    const { data } = event.message;
    const parent = event.message.header('traceparent');
    const last = groups.at(-1);
    const fits = last && (parent ?? last.parent) === undefined && last.bytes + data.length <= groupBytesMax;
    if (fits && writer.onOneRoute(codec, (last.events[0] as ParsedEvent).position, event.position)) {
      last.events.push(event);
      last.bytes += data.length;
    } else groups.push({ events: [event], parent, bytes: data.length });
  }
  return groups.map((group, index) => write(writer, codec, group, index === 0));
}

/** Of the groups of a batch that come without a trace, only the first may start one. */
async function write(
  writer: TableWriter,
  codec: TableCodec,
  { events, parent }: Group,
  isFirst: boolean,
): Promise<RejectedEvent[]> {
  const writes: Write[] = [];
  const sources: ParsedEvent[] = [];
  for (const event of events) {
    for (const each of event.writes) {
      writes.push(each);
      sources.push(event);
    }
  }
  const position = sources.map((event) => event.position);
  const attributes = () => ({ 'millrace.table': qualifiedName(codec.table), 'millrace.rows': writes.length });
  const step = parent !== undefined || isFirst ? startEntry('ingest', 'consumer', parent, attributes) : undefined;
  const written = writer.write(codec, writes, { position, reject: 'row', traces: step?.traces });
  step?.endAfter(written);
  try {
    return (await written).rejected.map(({ row, error }) => {
      const event = sources[row] as ParsedEvent;
      return event.rejection(row - sources.indexOf(event), error);
    });
  } catch (error) {
    if (hasCode(error, 'BATCH_TOO_LARGE')) return events.map((event) => event.rejection(undefined, error));
    throw error;
  }
}
