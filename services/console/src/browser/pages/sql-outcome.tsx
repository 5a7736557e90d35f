import type { JSX } from 'preact';
import type { Failure } from '../api.js';
import { counted, grouped, isNumeric } from '../format.js';
import type { Run } from '../hooks.js';
import { Chart } from '../parts/chart.js';
import { ResultGrid } from '../parts/grid.js';
import { Card, Choice } from '../parts/page.js';
import { Alert, Badge, Empty, Loading } from '../parts/states.js';
import type { Result, Row } from '../protocol.js';

const views = [
  ['table', 'Table'],
  ['lines', 'Line chart'],
  ['bars', 'Bar chart'],
] as const;
export type View = (typeof views)[number][0];

const states = {
  running: ['info', 'Running'],
  live: ['good', 'Live'],
  done: ['plain', 'Done'],
  stopped: ['warn', 'Cancelled'],
  failed: ['bad', 'Failed'],
} as const;

/** The characters of a long line that are shown before its fault. */
const excerptChars = 60;

export function Outcome(props: {
  run: Run | undefined;
  sql: string;
  view: View;
  onView(view: View): void;
}): JSX.Element {
  const { run, view } = props;
  const { result, tookMs } = run ?? {};
  const facts = [result && counted(result.rows.length, 'row'), tookMs && `${grouped(Math.round(tookMs))} ms`];
  const actions = (
    <div class="row">
      <span role="status">{run && <Badge tone={states[run.state][0]}>{states[run.state][1]}</Badge>}</span>
      <Choice label="Show as" value={view} options={views} onChange={props.onView} />
    </div>
  );
  return (
    <Card title="Result" note={facts.filter(Boolean).join(' · ')} actions={actions}>
      {!run && <Empty title="Nothing has run yet">The result of the script's last statement appears here.</Empty>}
      {run?.failure && <Fault failure={run.failure} sql={props.sql} />}
      {run?.notices.map((notice) => (
        <p key={notice} class="notice">
          {notice}
        </p>
      ))}
      {run?.state === 'running' && !result && <Loading text="Running" />}
      {result && view === 'table' && <ResultGrid result={result} />}
      {result?.rows.length === 0 && view === 'table' && (
        <Empty title={run?.state === 'live' ? 'No rows yet' : 'No rows'} />
      )}
      {result && view !== 'table' && <Chart result={run?.isStreaming ? byLabel(result) : result} kind={view} />}
    </Card>
  );
}

/** A streaming result has no order of its own. */
function byLabel({ columns, rows }: Result): Result {
  if (columns.length < 2) return { columns, rows };
  const compare = ([left]: Row, [right]: Row): number =>
    isNumeric(columns[0]?.type ?? '') ? Number(left) - Number(right) : (left ?? '').localeCompare(right ?? '');
  return { columns, rows: rows.toSorted(compare) };
}

function Fault({ failure: { body }, sql }: { failure: Failure; sql: string }): JSX.Element {
  const { code, message, position } = body;
  if (!position) return <Alert title={code}>{message}</Alert>;
  const line = sql.split('\n')[position.line - 1] ?? '';
  const at = position.column - 1;
  const word = /^\w+|^./u.exec(line.slice(at))?.[0] ?? ' ';
  return (
    <Alert title={`${code} at line ${position.line}, column ${position.column}`}>
      {message.replace(/ \(line \d+, column \d+\)$/, '')}
      <pre>
        {line.slice(Math.max(0, at - excerptChars), at)}
        <mark>{word}</mark>
        {line.slice(at + word.length, at + word.length + excerptChars)}
      </pre>
    </Alert>
  );
}
