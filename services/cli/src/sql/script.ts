import type { Plain, SqlResult, SqlSession } from '@millrace/client';
import { MillraceError } from '@millrace/model';
import { splitStatements } from '@millrace/sql';
import { exitCodes } from '../command.js';
import { printable } from '../output/escape.js';
import { type Formatter, formatterOf, type ResultFormat } from '../output/formats.js';
import { counted, exitCodeOf, PipeClosed, print, printError, tell } from '../output/streams.js';
import { placeError } from './caret.js';
import { checkIdempotent, isAlreadyDone } from './idempotent.js';

/** Runs a script a statement at a time, prints each result, and stops at the first error. Returns the exit code. */
export async function runScript(
  session: SqlSession,
  script: string,
  format: ResultFormat,
  signal: AbortSignal,
  isIdempotent = false,
): Promise<number> {
  if (isIdempotent) checkIdempotent(script);
  const statements = statementsOf(script);
  if (statements.length === 0) tell('notice: there is no statement to run');
  for (const [index, { text, start }] of statements.entries()) {
    try {
      signal.throwIfAborted();
      await printResult(session.pages(text, { signal }), format, /^(SHOW\s+CREATE|EXPLAIN)\b/i.test(text));
    } catch (thrown) {
      if (thrown instanceof PipeClosed) return index === statements.length - 1 ? exitCodes.ok : exitCodes.pipeClosed;
      if (signal.aborted) {
        tell('Cancelled.');
        return exitCodes.interrupted;
      }
      const cause = MillraceError.from(thrown);
      if (isIdempotent && isAlreadyDone(text, cause)) {
        tell(`notice: ${cause.message}, and is left as it is`);
        continue;
      }
      const { error, excerpt } = placeError(cause, script, start);
      printError(error);
      if (cause.details.position || statements.length > 1) for (const line of excerpt) tell(line);
      return exitCodeOf(error);
    }
  }
  return exitCodes.ok;
}

function statementsOf(script: string): { text: string; start: number }[] {
  const { statements, starts, rest } = splitStatements(script);
  const ended = statements.map((text, index) => ({ text, start: starts[index] as number }));
  return rest === '' ? ended : [...ended, { text: rest.trimEnd(), start: script.length - rest.length }];
}

/** `isProse` marks a result whose text is meant to be read line by line. */
async function printResult(pages: AsyncIterable<SqlResult>, format: ResultFormat, isProse: boolean): Promise<void> {
  let formatter: Formatter | undefined;
  let isOutcome = false;
  let count = 0;
  for await (const page of pages) {
    const { columns, rows, notices, streaming } = page;
    for (const notice of notices) tell(`notice: ${notice}`);
    const prose = format === 'table' && !formatter ? proseOf(page, isProse) : undefined;
    // A streaming result shows its heading at once, as a sign that it is being followed.
    const isShown = rows.length > 0 || (streaming && !formatter);
    formatter ??= formatterOf(format, columns);
    isOutcome ||= prose !== undefined;
    count += rows.length;
    if (isShown) await print(prose ?? formatter.rows(rows));
  }
  if (formatter && !isOutcome) await print(formatter.end() + (format === 'table' ? `${counted(count, 'row')}\n` : ''));
}

/** The plain text for a result that needs no table around it. */
function proseOf({ columns, rows }: SqlResult, isProse: boolean): string | undefined {
  if (columns.length !== 1 || rows.length === 0) return undefined;
  const [name, value] = [columns[0]?.name, (rows[0] as Plain[])[0]];
  if (isProse)
    return rows
      .flatMap(([text]) =>
        String(text)
          .split('\n')
          .map((line) => `${printable(line)}\n`),
      )
      .join('');
  if (rows.length > 1) return undefined;
  if (name === 'affected rows') return `${counted(Number(value), 'row')} affected\n`;
  return name === 'result' && value === 'OK' ? 'OK\n' : undefined;
}
