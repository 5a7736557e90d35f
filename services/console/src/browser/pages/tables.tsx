import type { TableStatus } from '@millrace/client';
import type { JSX } from 'preact';
import { query, recordsOf, sqlName } from '../api.js';
import { bytes, counted, fullName, grouped } from '../format.js';
import { refreshMs, useLoad } from '../hooks.js';
import { Grid, QueryGrid } from '../parts/grid.js';
import { Browser, Card, Figures, Page, Tabs } from '../parts/page.js';
import { Await, Badge, Empty } from '../parts/states.js';
import type { Cell } from '../protocol.js';
import type { PageProps } from '../route.js';
import { Changelog } from './changelog.js';
import { Lookup } from './lookup.js';
import { EditButton } from './sql.js';

const sampleRows = 100;
const firstTable = 'CREATE TABLE users (id BIGINT PRIMARY KEY, name STRING, city STRING)';

export function TablesPage({ status: { tables }, path }: PageProps): JSX.Element {
  return (
    <Page title="Tables" note={counted(tables.length, 'table')}>
      {tables.length === 0 ? (
        <div class="card">
          <Empty title="No tables yet">
            <EditButton text="Create one in the SQL editor" state={{ sql: firstTable }} />
          </Empty>
        </div>
      ) : (
        <Browser
          page="tables"
          path={path}
          items={tables}
          summary={({ kind, logBytes }) => `${kind} table · ${bytes(logBytes)}`}
        >
          {(table) => <TableDetail table={table} tab={path[2]} />}
        </Browser>
      )}
    </Page>
  );
}

function TableDetail({ table, tab }: { table: TableStatus; tab: string | undefined }): JSX.Element {
  const sample = `SELECT * FROM ${sqlName(table)} LIMIT ${sampleRows}`;
  const rejected = `SELECT * FROM ${sqlName(table, '$rejected')} ORDER BY rejected_at DESC LIMIT ${sampleRows}`;
  const note = table.kind === 'key' ? 'A key table: one merged row for each key.' : 'A log table: rows are appended.';
  return (
    <>
      <Card title={fullName(table)} note={note} actions={<EditButton text="Query" state={{ sql: sample }} />}>
        <Figures
          figures={[
            ['Buckets', grouped(table.buckets)],
            ['Partitions', grouped(table.partitions)],
            ['Log', bytes(table.logBytes)],
            ['Lake', table.lake ? bytes(table.lake.bytes) : '–'],
            ['Waiting events', grouped(table.pendingEvents)],
          ]}
        />
      </Card>
      <Tabs
        base={['tables', table.database, table.name]}
        current={tab}
        tabs={{
          Schema: <Schema table={table} />,
          'Sample rows': (
            <QueryGrid sql={sample}>
              <Empty title="This table has no rows" />
            </QueryGrid>
          ),
          Lookup: <Lookup table={table} />,
          Changelog: <Changelog table={table} />,
          'Rejected rows': (
            <QueryGrid sql={rejected} everyMs={refreshMs}>
              <Empty title="No rejected rows">Events and jobs' rows that do not fit the table are kept here.</Empty>
            </QueryGrid>
          ),
        }}
      />
    </>
  );
}

type Described = Record<'name' | 'type' | 'null' | 'key' | 'extras' | 'comment', Cell>;

function Schema({ table }: { table: TableStatus }): JSX.Element {
  const loaded = useLoad(fullName(table), async (signal) => ({
    columns: recordsOf<keyof Described>(await query(`DESCRIBE ${sqlName(table)}`, signal)),
    statement: (await query(`SHOW CREATE TABLE ${sqlName(table)}`, signal)).rows[0]?.[0],
  }));
  return (
    <Await loaded={loaded}>
      {({ columns, statement }) => (
        <>
          <Grid<Described>
            label="Columns"
            items={columns}
            columns={[
              { name: 'Column', cell: ({ name }) => <b>{name}</b> },
              { name: 'Type', cell: ({ type }) => <code>{type}</code> },
              {
                name: 'Constraint',
                cell: (column) =>
                  column.key ? (
                    <Badge tone="info">Primary key</Badge>
                  ) : (
                    column.null === 'false' && <Badge>Not null</Badge>
                  ),
              },
              {
                name: 'Notes',
                cell: ({ extras, comment }) => (
                  <span class="prose">{[extras, comment].filter(Boolean).join(' · ')}</span>
                ),
              },
            ]}
          />
          <pre class="code">{statement}</pre>
        </>
      )}
    </Await>
  );
}
