import type { TableStatus } from '@millrace/client';
import type { JSX } from 'preact';
import { useRef } from 'preact/hooks';
import { sqlName, sqlText } from '../api.js';
import { bytes, counted, fullName, grouped } from '../format.js';
import { QueryGrid } from '../parts/grid.js';
import { Browser, Card, Figures, Page, Tabs } from '../parts/page.js';
import { Alert, Empty } from '../parts/states.js';
import type { PageProps } from '../route.js';

type Tiered = TableStatus & Required<Pick<TableStatus, 'lake'>>;

const listedMax = 200;
const lakeRefreshMs = 5000;

export function LakePage({ status, path }: PageProps): JSX.Element {
  // The status leaves out the lake of a table whose tiering is too busy to answer.
  const known = useRef(new Map<string, Tiered>());
  const tables = status.tables.flatMap((table) => {
    const lake = table.lake ?? known.current.get(fullName(table))?.lake;
    return lake && !table.name.includes('$') ? [{ ...table, lake }] : [];
  });
  known.current = new Map(tables.map((table) => [fullName(table), table]));
  return (
    <Page title="Lake" note={`${counted(tables.length, 'table')} in Paimon's format`}>
      {tables.length === 0 ? (
        <div class="card">
          <Empty title="No table is tiered">
            Start with <code>ALTER TABLE t SET ('table.datalake.enabled' = 'true')</code>
          </Empty>
        </div>
      ) : (
        <Browser
          page="lake"
          path={path}
          items={tables}
          summary={({ lake }) => `${counted(lake.files, 'file')} · ${bytes(lake.bytes)}`}
        >
          {(table) => <LakeDetail table={table} tab={path[2]} />}
        </Browser>
      )}
    </Page>
  );
}

function LakeDetail({ table, tab }: { table: Tiered; tab: string | undefined }): JSX.Element {
  const { lake } = table;
  const listing = (name: string, columns: string, order: string, procedure: string, argument = ''): JSX.Element => (
    <QueryGrid
      sql={`SELECT ${columns} FROM ${sqlName(table, `$${name}`)} ORDER BY ${order} LIMIT ${listedMax}`}
      everyMs={lakeRefreshMs}
    >
      <Empty title={`No ${name} yet`}>
        Make one with <code>{`CALL sys.${procedure}(${sqlText(fullName(table))}${argument})`}</code>
      </Empty>
    </QueryGrid>
  );
  return (
    <>
      <Card title={fullName(table)} note="As of its latest snapshot.">
        {lake.error && <Alert title="Tiering fails">{lake.error}</Alert>}
        <Figures
          figures={[
            ['Size', bytes(lake.bytes)],
            ['Files', grouped(lake.files)],
            ['Buckets', grouped(table.buckets)],
            ['Advised buckets', grouped(lake.advisedBuckets)],
          ]}
        />
      </Card>
      <Tabs
        base={['lake', table.database, table.name]}
        current={tab}
        tabs={{
          Snapshots: listing(
            'snapshots',
            'snapshot_id, commit_time, commit_kind, total_record_count, delta_record_count, schema_id',
            'snapshot_id DESC',
            'tier',
          ),
          Tags: listing(
            'tags',
            'tag_name, snapshot_id, commit_time, record_count, expire_time',
            'snapshot_id DESC',
            'create_tag',
            ", 'name'",
          ),
          Branches: listing('branches', '*', 'create_time DESC', 'create_branch', ", 'name'"),
          Files: listing(
            'files',
            '`partition`, bucket, level, record_count, file_size_in_bytes, creation_time',
            'creation_time DESC',
            'tier',
          ),
        }}
      />
    </>
  );
}
