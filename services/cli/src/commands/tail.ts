import type { ChangesOptions, Plain, PlainObject, RowChange, Table } from '@millrace/client';
import { nanosPerMs, parseTimestamp, stringifyJson } from '@millrace/model';
import { defineCommand, exitCodes } from '../command.js';
import { connectionFlags, withClient } from '../connection.js';
import { choice, type Flag, integer, list, text, withDefault } from '../flags.js';
import { printable } from '../output/escape.js';
import { formatterOf, type ResultFormat, resultFormats } from '../output/formats.js';
import { print, tell } from '../output/streams.js';
import { abortOnStop } from '../signals.js';

type Start = NonNullable<ChangesOptions['from']>;

const starts = 'snapshot, earliest, latest, a UTC time, or offsets:N,N,… with one for each bucket';
const from: Flag<Start> = { placeholder: 'START', help: `Where to start: ${starts}`, expected: starts, parse: startOf };
/** Time to save a consumer's position. */
const stopGraceMs = 10_000;

export const command = defineCommand({
  args: ['TABLE'],
  flags: {
    from: withDefault(from, 'snapshot'),
    columns: list('NAME', 'Only these columns'),
    consumer: text('NAME', 'Resume where the consumer of this name left off'),
    limit: integer('End after this many changes', 1),
    format: withDefault(choice(resultFormats, 'How changes are printed'), 'json'),
    ...connectionFlags,
  },
  examples: ['millrace tail users', "millrace tail orders --from '2025-05-16 09:00' --columns id,total --limit 10"],
  run: (flags, [name = '']) =>
    withClient(flags, async (client) => {
      const { from, columns, consumer, limit } = flags;
      const table = client.table(name);
      const textOf = await changeFormatter(flags.format, table, columns);
      const feed = table.changes({ from, columns, consumer, signal: abortOnStop(stopGraceMs) });
      await feed.ready;
      if (process.stderr.isTTY) tell(`Following ${name}; Ctrl-C stops.`);
      let count = 0;
      for await (const change of feed) {
        await print(textOf(change));
        if (++count !== limit) continue;
        if (consumer !== undefined) await feed.commit();
        break;
      }
      return exitCodes.ok;
    }),
});

function startOf(given: string): Start | undefined {
  if (given === 'snapshot' || given === 'earliest' || given === 'latest') return given;
  if (/^offsets:\d+(,\d+)*$/.test(given)) return { offsets: given.slice('offsets:'.length).split(',').map(Number) };
  const nanos = parseTimestamp(given);
  return nanos === undefined ? undefined : { timestamp: Number(nanos / nanosPerMs) };
}

async function changeFormatter(
  format: ResultFormat,
  table: Table,
  names: readonly string[] | undefined,
): Promise<(change: RowChange<PlainObject>) => string> {
  if (format === 'json') return (change) => `${printable(stringifyJson(change))}\n`;
  const all = (await table.describe()).columns;
  const columns = names?.flatMap((name) => all.filter((column) => column.name === name)) ?? all;
  const formatter = formatterOf(format, [{ name: 'op', type: 'STRING' }, ...columns]);
  return ({ op, row }) =>
    formatter.rows([[op, ...columns.map(({ name }) => (Object.hasOwn(row, name) ? (row[name] as Plain) : null))]]);
}
