import type { JSX } from 'preact';
import { counted, grouped, rate } from '../format.js';
import { itemsOf, type Stage } from '../job-model.js';
import { href } from '../route.js';

/**
 * Each stage feeds one other, so a job is a tree with its sink at the root. It is drawn as nested lists, whose
 * borders are the edges.
 */
export function JobGraph({ stages }: { stages: readonly Stage[] }): JSX.Element {
  const branch = (stage: Stage): JSX.Element => (
    <li key={stage.stage}>
      <ul>
        {itemsOf(stage.reads).map((table) => (
          <li>
            <TableNode purpose="Source" table={table} />
          </li>
        ))}
        {stages.filter((other) => other.next_stage === stage.stage).map(branch)}
        {itemsOf(stage.lookups).map((table) => (
          <li>
            <TableNode purpose="Lookup" table={table} />
          </li>
        ))}
      </ul>
      <StageNode stage={stage} />
    </li>
  );
  const last = stages.filter((stage) => stage.next_stage === null);
  return (
    <figure class="graph" aria-label="The job's stages, from its sources down to its sink">
      <div>
        <ul>{last.map(branch)}</ul>
        <TableNode purpose="Sink" table={last[0]?.sink ?? null} />
      </div>
    </figure>
  );
}

function TableNode({ purpose, table }: { purpose: string; table: string | null }): JSX.Element {
  const [, database, name] = /^([^.]+)\.([^$]+)/.exec(table ?? '') ?? [];
  return (
    <a class={`node table ${purpose.toLowerCase()}`} href={database && name && href('tables', database, name)}>
      <small>{purpose}</small>
      <b>{table ?? 'a streaming query'}</b>
    </a>
  );
}

function StageNode({ stage }: { stage: Stage }): JSX.Element {
  return (
    <div class="node stage">
      <small>
        Stage {stage.stage} · {counted(Number(stage.actors), 'actor')}
      </small>
      <b title={stage.operator ?? ''}>{stage.operator}</b>
      <dl>
        {[
          ['In', rate(stage.inRate)],
          ['Out', rate(stage.outRate)],
          ['Lag', grouped(stage.lag)],
        ].map(([name, value]) => (
          <div key={name}>
            <dt>{name}</dt>
            <dd>{value}</dd>
          </div>
        ))}
      </dl>
    </div>
  );
}
