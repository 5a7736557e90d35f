import type { BucketStatus, NodeStatus, TableStatus } from '@millrace/client';
import type { JSX } from 'preact';
import { useState } from 'preact/hooks';
import { call } from '../api.js';
import { bytes, counted, duration, fullName, grouped, sum } from '../format.js';
import { refreshMs, useLoad } from '../hooks.js';
import { hue, Meter } from '../parts/chart.js';
import { Grid, type GridColumn } from '../parts/grid.js';
import { Card, Choice, Figures, Page } from '../parts/page.js';
import { Await, Badge, Empty } from '../parts/states.js';
import type { PageProps } from '../route.js';

type Problem = NodeStatus['problems'][number] & { readonly node: string };

/** The busiest bucket's share of the changes, as a multiple of the mean, from which a table is called skewed. */
const skewedFrom = 2;

const problemColumns: GridColumn<Problem>[] = [
  { name: 'State', cell: ({ isOngoing }) => (isOngoing ? <Badge tone="bad">Ongoing</Badge> : <Badge>Over</Badge>) },
  { name: 'Time (UTC)', cell: ({ time }) => new Date(time).toISOString().slice(0, 19).replace('T', ' ') },
  { name: 'Node', cell: ({ node }) => node },
  { name: 'Place', cell: ({ place }) => place },
  { name: 'Problem', cell: ({ message }) => <span class="prose">{message}</span> },
];

function NodeName({ id, ids }: { id: string | null; ids: readonly string[] }): JSX.Element {
  if (id === null) return <i class="null">moving</i>;
  return (
    <>
      <span class={`dot ${hue(ids.indexOf(id))}`} />
      {id}
    </>
  );
}

export function ClusterPage({ status: { nodes, tables, natsVersion, problems: shared = [] } }: PageProps): JSX.Element {
  const ids = nodes.map(({ id }) => id).sort();
  const problems = [{ id: '', problems: shared }, ...nodes].flatMap(({ id, problems }) =>
    problems.map((problem) => ({ ...problem, node: id })),
  );
  const ongoing = problems.filter(({ isOngoing }) => isOngoing).length;
  const total = (read: (table: TableStatus) => number): number => sum(tables.map(read));
  const health = <Badge tone={ongoing ? 'bad' : 'good'}>{ongoing ? counted(ongoing, 'problem') : 'No problems'}</Badge>;
  return (
    <Page title="Cluster" note={`On NATS ${natsVersion}`} actions={health}>
      <div class="card">
        <Figures
          figures={[
            ['Nodes', grouped(nodes.length)],
            ['Tables', grouped(tables.length)],
            ['Buckets', grouped(total(({ buckets }) => buckets))],
            ['Logs', bytes(total(({ logBytes }) => logBytes))],
            ['Lake', bytes(total(({ lake }) => lake?.bytes ?? 0))],
            ['Waiting events', grouped(total(({ pendingEvents }) => pendingEvents))],
          ]}
        />
      </div>
      {problems.length > 0 && (
        <Card title="Problems">
          <Grid label="List of problems" columns={problemColumns} items={problems} />
        </Card>
      )}
      <Card title="Nodes">
        <Grid<NodeStatus>
          label="List of nodes"
          items={nodes.toSorted((left, right) => ids.indexOf(left.id) - ids.indexOf(right.id))}
          columns={[
            { name: 'Node', cell: ({ id }) => <NodeName id={id} ids={ids} /> },
            { name: 'Slots', isNumber: true, cell: ({ slots }) => grouped(slots) },
            { name: 'Actors', isNumber: true, cell: ({ actors }) => grouped(actors) },
            { name: 'Mailboxes', isNumber: true, cell: ({ mailboxBytes }) => bytes(mailboxBytes) },
            { name: 'Heap', isNumber: true, cell: ({ heapBytes }) => bytes(heapBytes) },
            { name: 'Resident', isNumber: true, cell: ({ rssBytes }) => bytes(rssBytes) },
            { name: 'Up for', isNumber: true, cell: ({ uptimeSeconds }) => duration(uptimeSeconds) },
          ]}
        />
      </Card>
      {tables.length > 0 ? (
        <Buckets tables={tables} ids={ids} />
      ) : (
        <Card title="Buckets">
          <Empty title="No buckets yet">Each table is spread over buckets, and each bucket belongs to one node.</Empty>
        </Card>
      )}
    </Page>
  );
}

/** Asking wakes a table's buckets, so it is done for one table at a time: at first, that with the largest log. */
function Buckets({ tables, ids }: { tables: readonly TableStatus[]; ids: readonly string[] }): JSX.Element {
  const largest = tables.reduce((best, table) => (table.logBytes > best.logBytes ? table : best));
  const [chosen, choose] = useState(fullName(largest));
  const table = tables.find((each) => fullName(each) === chosen) ?? largest;
  const { database, name } = table;
  const loaded = useLoad<BucketStatus[]>(
    fullName(table),
    (signal) => call('buckets', { database, name }, signal),
    refreshMs,
  );
  const counts = loaded.value?.map(({ changes }) => changes) ?? [];
  const [most, mean] = [Math.max(0, ...counts), sum(counts) / counts.length];
  const skewOf = (changes: number): string => (mean > 0 ? `${(changes / mean).toFixed(2)}×` : '–');
  const options = tables.map((each) => [fullName(each), fullName(each)] as const);
  const actions = (
    <div class="row">
      {mean > 0 && <Badge tone={most / mean >= skewedFrom ? 'warn' : 'good'}>Skew {skewOf(most)}</Badge>}
      <Choice label="Table" value={fullName(table)} options={options} onChange={choose} />
    </div>
  );
  return (
    <Card title="Buckets" note="Skew is a bucket's changes as a multiple of the table's mean." actions={actions}>
      <Await loaded={loaded}>
        {(buckets) => (
          <Grid<BucketStatus>
            label="List of buckets"
            items={buckets}
            columns={[
              { name: 'Bucket', cell: ({ bucket }) => bucket },
              { name: 'Owner', cell: ({ owner }) => <NodeName id={owner} ids={ids} /> },
              {
                name: 'Load',
                cell: ({ changes, owner }) => (
                  <Meter share={changes / most} color={Math.max(0, ids.indexOf(owner ?? ''))} />
                ),
              },
              { name: 'Changes', isNumber: true, cell: ({ changes }) => grouped(changes) },
              { name: 'Skew', isNumber: true, cell: ({ changes }) => skewOf(changes) },
              { name: 'Flushed to disk', isNumber: true, cell: ({ shardBytes }) => bytes(shardBytes) },
            ]}
          />
        )}
      </Await>
    </Card>
  );
}
