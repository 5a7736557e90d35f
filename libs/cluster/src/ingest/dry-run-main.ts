// The process in which `crashesProcess` tries an event. It does what ingest does short of sending the rows.
import { ByteWriter, TableCodec } from '@millrace/model';
import { serveParent } from '@millrace/process';
import type { DryRunRequest } from './dry-run.js';
import { ParsedEvent } from './event.js';

serveParent(async (request: DryRunRequest | null) => {
  if (!request) return;
  const { table, data, headers } = request;
  const codec = TableCodec.of(table);
  const message = { sequence: 1, time: 0, data, header: (name: string) => headers[name] };
  const event = new ParsedEvent(message, codec, { id: '', base: 0, restoredUpTo: 0, large: [] });
  do {
    const out = new ByteWriter();
    for (const write of event.read().writes) codec.writes.write(out, write);
  } while (!event.isRead);
});
