import type { JSX } from 'preact';
import { query } from '../api.js';
import { grouped } from '../format.js';
import { useLoad } from '../hooks.js';
import { Chart } from '../parts/chart.js';
import { Card, Figures, Page } from '../parts/page.js';
import { Await, Badge } from '../parts/states.js';
import type { Dashboard, Panel, Result } from '../protocol.js';
import { EditButton } from './sql.js';

const panelRefreshMs = 3000;

export function DashboardPage({ dashboard: { title, database, panels } }: { dashboard: Dashboard }): JSX.Element {
  return (
    <Page
      title={title}
      note={`Each panel is a query of the database ${database}.`}
      actions={<Badge tone="good">Live</Badge>}
    >
      <div class="panels">
        {panels.map((panel) => (
          <div key={panel.title} class={`panel-${panel.chart}`}>
            <PanelCard panel={panel} database={database} />
          </div>
        ))}
      </div>
    </Page>
  );
}

function PanelCard({ panel, database }: { panel: Panel; database: string }): JSX.Element {
  const { title, description, chart, sql } = panel;
  const loaded = useLoad<Result>(sql, (signal) => query(sql, signal, database), panelRefreshMs);
  const state = { sql, database, view: chart === 'number' ? 'table' : chart } as const;
  return (
    <Card title={title} note={description} actions={<EditButton text="SQL" state={state} />}>
      <Await loaded={loaded}>
        {(result) =>
          chart === 'number' ? (
            <Figures figures={result.columns.map(({ name }, index) => [name, grouped(result.rows[0]?.[index])])} />
          ) : (
            <Chart result={result} kind={chart} />
          )
        }
      </Await>
    </Card>
  );
}
