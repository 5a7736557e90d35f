// The plan of a job that was made on staging tables, once those have become views.
import { currentSchema, type TableDescriptor } from '@millrace/model';
import {
  type JobPlan,
  type JoinSide,
  type JoinSpec,
  type Stage,
  type Step,
  type TableId,
  tableIdOf,
} from '../job-plan.js';

/** The plan of a view's job, writing to another table that has the same columns in the same order. */
export function withSink({ stages, sink }: JobPlan, view: TableDescriptor): JobPlan {
  const target = { table: tableIdOf(view), columns: currentSchema(view).columns };
  const retargeted = (step: Step): Step => (step.kind === 'check' ? { ...step, ...target } : step);
  return {
    stages: stages.map((stage) => ({ ...stage, steps: stage.steps.map(retargeted) })),
    sink: { ...sink, ...target },
  };
}

/** The plan with another name for each table that it follows or looks up. */
export function withSources({ stages, sink }: JobPlan, renamed: (table: TableId) => TableId): JobPlan {
  const moved = <T extends { readonly table: TableId }>(source: T): T => ({ ...source, table: renamed(source.table) });
  const joinOf = (join: JoinSpec): JoinSpec => ({ ...join, sides: [sideOf(join.sides[0]), sideOf(join.sides[1])] });
  const sideOf = (side: JoinSide): JoinSide => ({
    ...side,
    ...(side.table && { table: { ...side.table, read: moved(side.table.read) } }),
    ...(side.nested && { nested: { ...side.nested, spec: joinOf(side.nested.spec) } }),
  });
  const stageOf = ({ head, steps, ...stage }: Stage): Stage => ({
    ...stage,
    head: head.kind === 'read' ? { ...head, read: moved(head.read) } : head.kind === 'join' ? joinOf(head) : head,
    steps: steps.map((step) => (step.kind === 'lookup' ? moved(step) : step)),
  });
  return { stages: stages.map(stageOf), sink };
}
