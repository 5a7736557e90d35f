import type { TableName } from '@millrace/model';
import type { JSX } from 'preact';
import { useState } from 'preact/hooks';
import { sqlName } from '../api.js';
import { useRun } from '../hooks.js';
import { columnsOf, Grid } from '../parts/grid.js';
import { Badge, Empty, Failed, Loading, type Tone } from '../parts/states.js';
import type { Row, SqlRequest } from '../protocol.js';

const changesMax = 200;

const kinds: Readonly<Record<string, readonly [symbol: string, tone: Tone]>> = {
  insert: ['+I', 'good'],
  update_before: ['-U', 'plain'],
  update_after: ['+U', 'info'],
  delete: ['-D', 'bad'],
};

function Kind({ row }: { row: Row }): JSX.Element {
  const [symbol, tone] = kinds[row[0] ?? ''] ?? [];
  return <Badge tone={tone}>{symbol}</Badge>;
}

export function Changelog({ table }: { table: TableName }): JSX.Element {
  const follow = (): SqlRequest => ({
    sql: `SELECT * FROM ${sqlName(table, '$changelog')} /*+ OPTIONS('scan.startup.mode' = 'latest') */`,
    mode: 'streaming',
  });
  const [request, setRequest] = useState(follow);
  const run = useRun(request, changesMax);
  if (!run || run.state === 'running') return <Loading />;
  const { result, failure } = run;
  const isLive = run.state === 'live';
  return (
    <>
      <div class="toolbar">
        <Badge tone={isLive ? 'good' : 'plain'}>{isLive ? 'Live' : 'Stopped'}</Badge>
        <p class="grow">The latest {changesMax} changes, newest first.</p>
        <button type="button" onClick={() => (isLive ? run.stop() : setRequest(follow()))}>
          {isLive ? 'Stop' : 'Follow from now'}
        </button>
      </div>
      {failure && <Failed failure={failure} />}
      {result?.rows.length ? (
        <Grid<Row>
          label="Changes"
          items={result.rows.toReversed()}
          columns={[{ name: 'Change', cell: (row) => <Kind row={row} /> }, ...columnsOf(result).slice(1)]}
        />
      ) : (
        isLive && <Empty title="Waiting for changes">Writes to this table appear here as they commit.</Empty>
      )}
    </>
  );
}
