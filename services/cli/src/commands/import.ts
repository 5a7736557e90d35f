import { statSync } from 'node:fs';
import type { Client, LoadResult, Table } from '@millrace/client';
import {
  dateNumberKinds,
  dateOrders,
  decimalMarks,
  type ImportPlan,
  inputFormats,
  planImport,
  Source,
} from '@millrace/files';
import { type Field, hasCode, MillraceError, qualifiedName } from '@millrace/model';
import { defineCommand, exitCodes } from '../command.js';
import { connectionFlags, withClient } from '../connection.js';
import { fieldsOf } from '../fields.js';
import { choice, encodingFlag, type Flag, integer, list, text, toggle, UsageError, type ValuesOf } from '../flags.js';
import { createStatement } from '../import/create.js';
import { Report } from '../import/report.js';
import { counted, print } from '../output/streams.js';
import { exitOnStop } from '../signals.js';

const delimiter: Flag<string> = {
  ...text('CHARACTER', 'The character between cells; by default a comma, tab, semicolon or bar, as the file shows'),
  expected: "one character, or 'tab'",
  parse: (given) => (given === 'tab' || given === '\\t' ? '\t' : /^[^"\r\n]$/.test(given) ? given : undefined),
};

const flags = {
  create: toggle('Create the table from the file, unless it exists'),
  key: list('NAME', 'With --create, the primary key; without one the table is a log'),
  again: toggle('Write every row, even if this file has been imported before'),
  rejects: text('FILE', 'Save the bad rows here, to be mended and imported'),
  ignore: list('NAME', 'Columns of the file to leave out'),
  format: choice(inputFormats, "The file's format; by default, what its content shows"),
  encoding: encodingFlag,
  delimiter,
  header: list('NAME', 'The column names of a file that has no header'),
  skipLines: integer('The number of lines above the header; by default the header is looked for'),
  null: text('TEXT', 'Unquoted text that means NULL in any column'),
  decimal: choice(decimalMarks, 'The decimal mark, where the file does not show it'),
  dateOrder: choice(dateOrders, 'The order of day, month and year, where the file does not show it'),
  dateNumbers: choice(dateNumberKinds, "Dates are numbers: a spreadsheet's days, or a count since 1970"),
  raw: toggle('Keep spaces around cells, apostrophes before formulas, and a last row of totals'),
  ...connectionFlags,
};

type Values = ValuesOf<typeof flags>;

const resumeHint = 'Run the same command again to finish; no row will be counted twice.';

export const command = defineCommand({
  args: ['TABLE', 'FILE'],
  flags,
  examples: [
    'millrace import airports airports.csv --create --key iata',
    'millrace import shop.orders orders.csv.gz --encoding gbk --date-order dmy --rejects bad.csv',
  ],
  async run(values, [name = '', path = '']): Promise<number> {
    if (values.key && !values.create) throw new UsageError('--key needs --create');
    const report = new Report(values);
    exitOnStop(() => report.say(`Interrupted. ${resumeHint}`));
    const source = await Source.open(path);
    if (values.rejects !== undefined && isSameFile(path, values.rejects)) {
      throw new UsageError('--rejects would overwrite the file that is being imported');
    }
    return withClient(values, (client) => importFile(client, client.table(name), source, values, report)).finally(() =>
      report.end(),
    );
  },
});

function isSameFile(...paths: [string, string]): boolean {
  const [left, right] = paths.map((path) => statSync(path, { throwIfNoEntry: false }));
  return left !== undefined && left.ino === right?.ino && left.dev === right.dev;
}

async function importFile(
  client: Client,
  table: Table,
  source: Source,
  values: Values,
  report: Report,
): Promise<number> {
  const columns = await columnsOf(table, values.create);
  const plan = await planImport(source, columns, values, {
    notify: (notice) => report.notify(notice),
    onSurvey: (fraction) => report.progress.show('Checking', { fraction }),
  });
  if (!columns) {
    const statement = createStatement(table.name, plan.fields, values.key);
    await client.sql(statement);
    for (const line of statement.split('\n')) report.say(line);
  }
  const { skipped, written } = await load(table, plan, await source.digest(), values.again, report);
  report.progress.clear();
  const name = qualifiedName(table.name);
  const bad = report.badCount > 0 ? `; ${counted(report.badCount, 'bad row')} left out` : '';
  const repeated = `This file was imported into ${name} before, apart from any bad rows, so nothing was written. --again adds all of it once more.`;
  // The exit code must tell of bad rows even when nobody reads the summary.
  await print(
    `${skipped ? repeated : `Imported ${counted(written, plan.events ? 'change event' : 'row')} into ${name}${bad}.`}\n`,
  ).catch(() => undefined);
  return report.badCount > 0 ? exitCodes.badRows : exitCodes.ok;
}

/** Undefined for a table that is to be created. */
async function columnsOf(table: Table, mayCreate: boolean): Promise<Field[] | undefined> {
  try {
    return fieldsOf((await table.describe()).columns);
  } catch (error) {
    if (!hasCode(error, 'TABLE_NOT_FOUND')) throw error;
    if (mayCreate) return undefined;
    throw new MillraceError('TABLE_NOT_FOUND', `${(error as Error).message} (--create makes it from the file)`);
  }
}

async function load(table: Table, plan: ImportPlan, id: string, again: boolean, report: Report): Promise<LoadResult> {
  const { file, fingerprint } = plan;
  let rows = 0;
  try {
    return await table.load(plan.batches(), {
      id,
      fingerprint,
      format: plan.events,
      again,
      onStart: (isResumed) => {
        if (isResumed) report.notify('resuming an unfinished import of this file; --again would start over');
        report.start(file);
      },
      onBatch: ({ records, bad }, rejected) => {
        const refused = rejected.flatMap(({ row, error }) =>
          records.slice(row, row + 1).map((record) => ({ record, error })),
        );
        report.bad(
          file,
          [...bad, ...refused].sort((left, right) => left.record.place - right.record.place),
        );
        rows += records.length - rejected.length;
        report.progress.show('Importing', { fraction: file.fraction(), rows });
      },
    });
  } catch (thrown) {
    const error = MillraceError.from(thrown);
    if (error.retryable) throw new MillraceError(error.code, `${error.message}. ${resumeHint}`);
    if (error.code !== 'IDEMPOTENCY_CONFLICT') throw error;
    const remedy = 'if it had other flags, repeat it with those; --again writes every row';
    throw new MillraceError(
      error.code,
      `${error.message.replace('load of this data', 'import of this file')}; ${remedy}`,
    );
  }
}
