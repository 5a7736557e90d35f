import { qualifiedName } from '@millrace/model';
import { type JobPlan, readsOf } from '../job-plan.js';
import { refusal } from '../plan/stream.js';
import type { Job } from './record.js';

/** Refuses new plans whose writes would come back to them through other jobs. A lookup passes none on. */
export function checkNoCycle(plans: readonly JobPlan[], jobs: readonly Job[]): void {
  const fed = new Map<string, Set<string>>();
  for (const plan of [...plans, ...jobs.map(({ value }) => value.plan)]) {
    for (const source of followedBy(plan))
      fed.set(source, (fed.get(source) ?? new Set<string>()).add(qualifiedName(plan.sink.table)));
  }
  for (const plan of plans) {
    const [sink, sources] = [qualifiedName(plan.sink.table), followedBy(plan)];
    // The loop also visits the entries that it adds.
    const ways = new Map([[sink, sink]]);
    for (const [table, way] of ways) {
      if (sources.includes(table)) throw refusal(`jobs would pass its own writes round for ever: ${way} -> ${sink}`);
      for (const next of fed.get(table) ?? []) if (!ways.has(next)) ways.set(next, `${way} -> ${next}`);
    }
  }
}

/** By name, which holds through a change of the bucket count. A table that a job uses cannot be dropped. */
function followedBy({ stages }: JobPlan): string[] {
  return stages.flatMap(readsOf).map(({ read }) => qualifiedName(read.table));
}
