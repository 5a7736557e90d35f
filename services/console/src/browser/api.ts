import type { ClusterStatus } from '@millrace/client';
import type { ErrorBody, TableName } from '@millrace/model';
import type { Calls, Cell, Result, ResultPage, SqlRequest } from './protocol.js';

const tokenKey = 'millrace.token';

export class Failure extends Error {
  constructor(
    readonly body: Pick<ErrorBody, 'code' | 'message' | 'position'>,
    readonly status = 0,
  ) {
    super(body.message);
  }

  static from(thrown: unknown): Failure {
    return thrown instanceof Failure ? thrown : new Failure({ code: 'INTERNAL', message: String(thrown) });
  }
}

/** The token stays with the tab, and is sent only as a header, which no other site can make a browser add. */
export const token = {
  get: (): string | null => sessionStorage.getItem(tokenKey),
  set: (value: string): void => sessionStorage.setItem(tokenKey, value),
  forget: (): void => sessionStorage.removeItem(tokenKey),
};

function unreachable(): never {
  throw new Failure({ code: 'UNAVAILABLE', message: 'The node does not answer. Is it still running?' });
}

async function send(path: string, body: object | undefined, signal: AbortSignal): Promise<Response> {
  const secret = token.get();
  const headers = { 'Content-Type': 'application/json', ...(secret && { Authorization: `Bearer ${secret}` }) };
  const content = body && { method: 'POST', body: JSON.stringify(body) };
  const response = await fetch(path, { headers, signal, ...content }).catch(unreachable);
  if (response.ok) return response;
  const { error } = (await response.json().catch(unreachable)) as { error: ErrorBody };
  throw new Failure(error, response.status);
}

export async function clusterStatus(signal: AbortSignal): Promise<ClusterStatus> {
  return (await send('/api/status', undefined, signal)).json();
}

export async function call<Name extends keyof Calls>(
  name: Name,
  request: Calls[Name]['request'],
  signal: AbortSignal,
): Promise<Calls[Name]['reply']> {
  return (await send(`/api/console/${name}`, request, signal)).json();
}

/** `signal` closes the connection, at which the node cancels the statement. */
export async function* pages(request: SqlRequest, signal: AbortSignal): AsyncGenerator<ResultPage> {
  const { body } = await send('/api/console/sql', request, signal);
  const reader = (body ?? unreachable()).pipeThrough(new TextDecoderStream()).getReader();
  for (let rest = ''; ; ) {
    const { value, done } = await reader.read().catch(unreachable);
    if (done) return;
    const lines = (rest + value).split('\n');
    rest = lines.pop() ?? '';
    for (const line of lines) {
      const page = JSON.parse(line) as ResultPage | { error: ErrorBody };
      if ('error' in page) throw new Failure(page.error);
      yield page;
    }
  }
}

export async function query(sql: string, signal: AbortSignal, database?: string): Promise<Result> {
  let result: Result = { columns: [], rows: [] };
  for await (const { columns, rows } of pages({ sql, database, mode: 'batch' }, signal))
    result = { columns, rows: [...result.rows, ...rows] };
  return result;
}

/** Rows by the names of their columns. */
export function recordsOf<Name extends string>({ columns, rows }: Result): Record<Name, Cell>[] {
  const entries = rows.map((row) => columns.map(({ name }, index) => [name, row[index]]));
  return entries.map((pairs) => Object.fromEntries(pairs));
}

export const sqlText = (text: string): string => `'${text.replaceAll("'", "''")}'`;

export function sqlName({ database, name }: TableName, suffix = ''): string {
  return [database, name + suffix].map((part) => `\`${part.replaceAll('`', '``')}\``).join('.');
}
