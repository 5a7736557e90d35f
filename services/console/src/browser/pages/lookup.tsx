import type { TableInfo, TableStatus } from '@millrace/client';
import type { JSX } from 'preact';
import { useState } from 'preact/hooks';
import { call } from '../api.js';
import { fullName } from '../format.js';
import { useLoad } from '../hooks.js';
import { Grid, Value } from '../parts/grid.js';
import { Await, Empty } from '../parts/states.js';
import type { Calls, Cell } from '../protocol.js';

type Request = Calls['lookup']['request'];

export function Lookup({ table }: { table: TableStatus }): JSX.Element {
  const { database, name } = table;
  const loaded = useLoad<TableInfo>(fullName(table), (signal) => call('table', { database, name }, signal));
  const [request, setRequest] = useState<Request>();
  if (table.kind === 'log')
    return <Empty title="A log table has no key">Its rows are under Sample rows and Changelog.</Empty>;
  return (
    <Await loaded={loaded}>
      {({ columns, primaryKey }) => {
        const keyColumns = columns.filter((column) => primaryKey.includes(column.name));
        const submit = (event: Event): void => {
          event.preventDefault();
          const inputs = (event.currentTarget as HTMLFormElement).querySelectorAll('input');
          const key = keyColumns.map((column, index) => [
            column.name,
            keyValue(inputs[index]?.value ?? '', column.type),
          ]);
          setRequest({ database, name, key: Object.fromEntries(key) });
        };
        return (
          <>
            <form class="toolbar" onSubmit={submit}>
              {keyColumns.map((column) => (
                <label key={column.name} class="field">
                  {column.name}
                  <input placeholder={column.type} autocomplete="off" spellcheck={false} />
                </label>
              ))}
              <button type="submit" class="primary">
                Look up
              </button>
            </form>
            {request ? <Found request={request} /> : <Empty title="Give a key to see its row" />}
          </>
        );
      }}
    </Await>
  );
}

/** Every other type accepts its values as text, which keeps all their digits. */
function keyValue(text: string, type: string): string | boolean {
  if (/^(STRING|CHAR|VARCHAR)/.test(type)) return text;
  return type.startsWith('BOOLEAN') && /^(true|false)$/i.test(text.trim()) ? /true/i.test(text) : text.trim();
}

function Found({ request }: { request: Request }): JSX.Element {
  const loaded = useLoad(request, (signal) => call('lookup', request, signal));
  return (
    <Await loaded={loaded}>
      {(row) =>
        row ? (
          <Grid<[string, Cell]>
            label="Row"
            items={row}
            columns={[
              { name: 'Column', cell: ([name]) => <b>{name}</b> },
              { name: 'Value', cell: ([, cell]) => <Value cell={cell} /> },
            ]}
          />
        ) : (
          <Empty title="No row has that key" />
        )
      }
    </Await>
  );
}
