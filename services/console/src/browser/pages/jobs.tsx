import type { JSX } from 'preact';
import { bytes, counted, fullName, grouped, rate } from '../format.js';
import { refreshMs, useLoad } from '../hooks.js';
import { itemsOf, type Job, loadJobs, loadStages, type Stage } from '../job-model.js';
import { Grid } from '../parts/grid.js';
import { Browser, Card, Figures, Page, Tabs } from '../parts/page.js';
import { Alert, Await, Badge, Empty, type Tone } from '../parts/states.js';
import type { PageProps } from '../route.js';
import { JobGraph } from './job-graph.js';

const tones: Readonly<Record<string, Tone>> = {
  RUNNING: 'good',
  BACKFILLING: 'info',
  WAITING: 'warn',
  PAUSED: 'warn',
  FAILING: 'bad',
};

export function JobsPage({ path }: PageProps): JSX.Element {
  const loaded = useLoad<Job[]>('jobs', loadJobs, refreshMs);
  const summary = ({ state, inRate, lag }: Job): JSX.Element => (
    <>
      <span class={`dot ${tones[state ?? '']}`} />
      {state?.toLowerCase()} · {rate(inRate)} · lag {grouped(lag)}
    </>
  );
  return (
    <Page title="Jobs" note={loaded.value && counted(loaded.value.length, 'continuous job')}>
      <Await loaded={loaded}>
        {(jobs) =>
          jobs.length === 0 ? (
            <div class="card">
              <Empty title="No jobs are running">
                <code>INSERT INTO … SELECT</code> or <code>CREATE MATERIALIZED VIEW</code> starts one.
              </Empty>
            </div>
          ) : (
            <Browser page="jobs" path={path} items={jobs} summary={summary}>
              {(job) => <JobDetail job={job} tab={path[2]} />}
            </Browser>
          )
        }
      </Await>
    </Page>
  );
}

function JobDetail({ job, tab }: { job: Job; tab: string | undefined }): JSX.Element {
  const loaded = useLoad<Stage[]>(fullName(job), (signal, last) => loadStages(job, signal, last), refreshMs);
  const state = <Badge tone={tones[job.state ?? '']}>{job.state}</Badge>;
  return (
    <>
      <Card title={fullName(job)} note={`Started ${job.started_at?.slice(0, 19)} UTC`} actions={state}>
        {job.last_error && <Alert title={`Last error, ${job.last_error_at?.slice(0, 19)} UTC`}>{job.last_error}</Alert>}
        <Figures
          figures={[
            ['Reading', rate(job.inRate)],
            ['Writing', rate(job.outRate)],
            ['Lag', grouped(job.lag)],
            ['Changes read', grouped(job.rows_in)],
            ['Rejected', grouped(job.rejected)],
            ['State size', job.state_bytes === null ? 'unknown' : bytes(Number(job.state_bytes))],
          ]}
        />
      </Card>
      <Tabs
        base={['jobs', job.database, job.name]}
        current={tab}
        tabs={{
          Graph: <Await loaded={loaded}>{(stages) => <JobGraph stages={stages} />}</Await>,
          Stages: <Await loaded={loaded}>{(stages) => <StageGrid stages={stages} />}</Await>,
          Statement: <pre class="code">{job.statement}</pre>,
        }}
      />
    </>
  );
}

function StageGrid({ stages }: { stages: readonly Stage[] }): JSX.Element {
  return (
    <Grid<Stage>
      label="Stages"
      items={stages}
      columns={[
        { name: 'Stage', cell: ({ stage }) => stage },
        {
          name: 'Does',
          cell: ({ operator, steps }) => <span class="prose">{[operator, ...itemsOf(steps)].join('\n')}</span>,
        },
        { name: 'Stores', cell: ({ stores }) => <span class="prose">{stores}</span> },
        { name: 'In', isNumber: true, cell: (stage) => grouped(stage.rows_in) },
        { name: 'Out', isNumber: true, cell: (stage) => grouped(stage.rows_out) },
        { name: 'Rejected', isNumber: true, cell: ({ rejected }) => grouped(rejected) },
      ]}
    />
  );
}
