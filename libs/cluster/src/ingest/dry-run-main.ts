// The process in which `crashesProcess` tries an event. It does what ingest does short of sending the rows, and exits.
import { ByteWriter, TableCodec } from '@millrace/model';
import type { DryRunRequest } from './dry-run.js';
import { ParsedEvent } from './event.js';

process.on('message', ({ table, data, headers }: DryRunRequest) => {
  const codec = TableCodec.of(table);
  const message = { sequence: 1, time: 0, data, header: (name: string) => headers[name] };
  const event = new ParsedEvent(message, codec, { id: '', base: 0, restoredUpTo: 0, large: [] });
  do {
    const out = new ByteWriter();
    for (const write of event.read().writes) codec.writes.write(out, write);
  } while (!event.isRead);
  process.exit(0);
});
process.on('disconnect', () => process.exit(1));
process.send?.('ready');
