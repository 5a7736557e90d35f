import type { ComponentChildren, JSX } from 'preact';
import { query } from '../api.js';
import { isNumeric } from '../format.js';
import { useLoad } from '../hooks.js';
import type { Cell, Result } from '../protocol.js';
import { Await } from './states.js';

export interface GridColumn<T> {
  readonly name: string;
  readonly type?: string;
  readonly isNumber?: boolean;
  cell(item: T): ComponentChildren;
}

export function Grid<T>(props: { label: string; columns: readonly GridColumn<T>[]; items: readonly T[] }): JSX.Element {
  const { label, columns, items } = props;
  return (
    // biome-ignore lint/a11y/noNoninteractiveTabindex: the keyboard must be able to scroll it
    <section class="grid" aria-label={label} tabIndex={0}>
      <table>
        <thead>
          <tr>
            {columns.map(({ name, type, isNumber }) => (
              <th scope="col" class={isNumber ? 'number' : undefined}>
                {name}
                {type && <small>{type}</small>}
              </th>
            ))}
          </tr>
        </thead>
        <tbody>
          {items.map((item) => (
            <tr>
              {columns.map(({ cell, isNumber }) => (
                <td class={isNumber ? 'number' : undefined}>{cell(item)}</td>
              ))}
            </tr>
          ))}
        </tbody>
      </table>
    </section>
  );
}

const inlineCharsMax = 64;

/** Text of any length or direction stays within its cell. */
export function Value({ cell }: { cell: Cell | undefined }): JSX.Element {
  if (cell === null || cell === undefined) return <i class="null">NULL</i>;
  if (cell.length <= inlineCharsMax && !cell.includes('\n')) return <bdi class="value">{cell}</bdi>;
  return (
    <details class="long">
      <summary>{cell}</summary>
    </details>
  );
}

export function columnsOf({ columns }: Result): GridColumn<readonly Cell[]>[] {
  return columns.map(({ name, type }, index) => ({
    name,
    type,
    isNumber: isNumeric(type),
    cell: (row) => <Value cell={row[index]} />,
  }));
}

export function ResultGrid({ result }: { result: Result }): JSX.Element {
  return <Grid label="Rows" columns={columnsOf(result)} items={result.rows} />;
}

/** The rows of a query. The children stand in when it has none. */
export function QueryGrid(props: { sql: string; everyMs?: number; children: ComponentChildren }): JSX.Element {
  const loaded = useLoad<Result>(props.sql, (signal) => query(props.sql, signal), props.everyMs);
  return (
    <Await loaded={loaded}>
      {(result) => (result.rows.length > 0 ? <ResultGrid result={result} /> : props.children)}
    </Await>
  );
}
