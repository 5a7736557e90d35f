import { probe, TableRef } from '@millrace/access';
import { identityOf, nulls, type PartialRow, type Row, typesOf } from '@millrace/model';
import { compilePredicate, type Lookup, type LookupJoinPlan, probeMaker } from '@millrace/sql';
import { type Flow, inJavaScript } from '../flow.js';
import { PageBuilder, type Pages, paged } from '../pages.js';
import { scanOptions } from '../scan/access-path.js';

/** Probes that are gathered before they are sent. */
const batchProbesMax = 8192;

export function lookupJoinFlow(plan: LookupJoinPlan, lookup: Lookup, left: Flow, label: () => string): Flow {
  return inJavaScript(left, { types: typesOf(plan.fields), label }, async function* (pages, run) {
    const { codec, parts, resolve } = lookup;
    const columns = plan.right.columns.map((index) => codec.column(index));
    const probing = { ref: new TableRef(run.link, codec.table), codec, parts, columns, resolve };
    const holds = compilePredicate(plan.condition, run.evaluation);
    const padding = nulls(columns.length);
    for await (const { rows, probes, askers } of batches(
      pages,
      probeMaker(lookup, scanOptions(plan.right).partitions, run.evaluation),
    )) {
      const matched = new Set<number>();
      const out = new PageBuilder();
      for await (const hits of probe(probing, probes)) {
        for (const [index, found] of hits) {
          for (const asker of askers[index] as number[]) {
            const joined = (rows[asker] as Row).concat(found);
            if (!holds(joined)) continue;
            matched.add(asker);
            if (out.add(joined)) yield out.take();
          }
        }
      }
      yield out.take();
      if (plan.type === 'left')
        yield* paged(rows.flatMap((row, index) => (matched.has(index) ? [] : [row.concat(padding)])));
    }
  });
}

interface Batch {
  readonly rows: Row[];
  /** Each only once. */
  readonly probes: PartialRow[];
  /** For each probe, the indexes of the rows that want it. */
  readonly askers: number[][];
}

async function* batches(pages: Pages, probesOf: (row: Row) => PartialRow[]): AsyncGenerator<Batch> {
  for await (const page of pages) {
    for (let next = 0; next < page.length; ) {
      const batch: Batch = { rows: [], probes: [], askers: [] };
      const places = new Map<string, number>();
      for (; next < page.length && batch.probes.length < batchProbesMax; next++) {
        const asker = batch.rows.push(page[next] as Row) - 1;
        for (const wanted of probesOf(page[next] as Row)) {
          const identity = identityOf(wanted as Row);
          const place = places.get(identity) ?? batch.probes.push(wanted) - 1;
          places.set(identity, place);
          if (!batch.askers[place]?.push(asker)) batch.askers[place] = [asker];
        }
      }
      yield batch;
    }
  }
}
