import type { Client, ColumnInfo, Plain, SqlResult } from '@millrace/client';
import { encodeRows, formatOfPath, outputFormats, type Pages, sizeOf, writeWhole } from '@millrace/files';
import { didYouMean, ignoring, MillraceError, quoted, quoteIdentifier, type TableName } from '@millrace/model';
import { parseQuery } from '@millrace/sql';
import { defineCommand, exitCodes } from '../command.js';
import { connectionFlags, withClient } from '../connection.js';
import { fieldsOf } from '../fields.js';
import { choice, list, toggle, UsageError } from '../flags.js';
import { Progress } from '../output/progress.js';
import { counted, print, tell } from '../output/streams.js';
import { exitOnStop } from '../signals.js';

const pageRowsMax = 8192;
const pageCharactersMax = 8 * 1024 * 1024;

interface Rows {
  readonly columns: readonly ColumnInfo[];
  readonly pages: Pages;
}

export const command = defineCommand({
  args: ['TABLE|QUERY', '[FILE]'],
  flags: {
    format: choice(outputFormats, "By default what the file's name shows, or CSV on standard output"),
    columns: list('NAME', 'Only these columns of the table'),
    raw: toggle('CSV for programs: no byte-order mark, and no apostrophe before text that looks like a formula'),
    ...connectionFlags,
  },
  examples: [
    'millrace export users users.parquet',
    `millrace export "SELECT * FROM users WHERE city = 'London'" london.csv`,
  ],
  async run(flags, [what = '', path = '-']): Promise<number> {
    const format = flags.format ?? (path === '-' ? 'csv' : formatOfPath(path));
    if (!format)
      throw new UsageError(`the name ${quoted(path)} shows no format; pass --format ${outputFormats.join('|')}`);
    const isQuery = /\s/.test(what);
    if (isQuery && flags.columns) throw new UsageError('--columns applies to a table; a query names its own');
    const progress = new Progress();
    exitOnStop(() => progress.clear());
    let rows = 0;
    async function* counting(pages: Pages): Pages {
      for await (const page of pages) {
        rows += page.length;
        if (path !== '-') progress.show('Exporting', { rows });
        yield page;
      }
    }
    await withClient(flags, async (client) => {
      const { columns, pages } = await (isQuery ? queryRows(client, what) : tableRows(client, what, flags.columns));
      const chunks = encodeRows(fieldsOf(columns), counting(pages), { format, raw: flags.raw });
      if (path !== '-') await writeWhole(path, chunks);
      else for await (const chunk of chunks) await print(chunk);
    }).finally(() => progress.clear());
    if (path !== '-') tell(`Exported ${counted(rows, 'row')} to ${path}.`);
    return exitCodes.ok;
  },
});

async function tableRows(client: Client, name: string, wanted: readonly string[] | undefined): Promise<Rows> {
  const table = client.table(name);
  const { columns, isTiered } = await table.describe();
  const all = new Map(columns.map((column) => [column.name, column]));
  const names = [...new Set(wanted ?? all.keys())];
  const stranger = names.find((each) => !all.has(each));
  if (stranger !== undefined) {
    throw new MillraceError(
      'COLUMN_NOT_FOUND',
      `there is no column ${quoted(stranger)}${didYouMean(stranger, all.keys())}`,
    );
  }
  if (isTiered && (await mayRunSql(client))) {
    return queryRows(client, `SELECT ${names.map(quoteIdentifier).join(', ')} FROM ${sqlName(table.name)}`);
  }
  async function* pages(): Pages {
    let page: Plain[][] = [];
    let characters = 0;
    for await (const row of table.scan({ columns: names })) {
      const values = names.map((each) => row[each] as Plain);
      for (const value of values) characters += sizeOf(value);
      if (page.push(values) < pageRowsMax && characters < pageCharactersMax) continue;
      yield page;
      [page, characters] = [[], 0];
    }
    yield page;
  }
  return { columns: names.map((each) => all.get(each) as ColumnInfo), pages: pages() };
}

function sqlName({ database, name }: TableName): string {
  return `${quoteIdentifier(database)}.${quoteIdentifier(name)}`;
}

/** Only SQL reaches the rows in the lake. A reader may run none, and gets what the buckets hold. */
async function mayRunSql(client: Client): Promise<boolean> {
  return (await client.sql('SHOW DATABASES').catch(ignoring('PERMISSION_DENIED'))) !== undefined;
}

async function queryRows(client: Client, text: string): Promise<Rows> {
  // An export changes nothing, so anything but one query is refused.
  parseQuery(text.replace(/;\s*$/, ''));
  const results = client.session().pages(text, { mode: 'batch' });
  const first = (await results.next()).value as SqlResult;
  for (const notice of first.notices) tell(`notice: ${notice}`);
  async function* pages(): Pages {
    try {
      yield first.rows;
      for await (const { rows } of results) yield rows;
    } finally {
      await results.return(undefined);
    }
  }
  return { columns: first.columns, pages: pages() };
}
