// Turns a logical plan into a stream of stages.
import type { TableDescriptor } from '@millrace/model';
import { type Expr, inputsOf, type LimitPlan, type Plan, type WindowCall, type WindowPlan } from '@millrace/sql';
import { aggregateStream, firstRows, rowNumberBound } from './groups.js';
import { joinStream } from './joins.js';
import { lookupStream, scanStream } from './reads.js';
import { columnAt, columnsOf, opened, projected, refusal, type Stream, unknown, withStep } from './stream.js';

export class Planner {
  readonly #tables = new Map<string, TableDescriptor>();

  /** See `scanStream` for `firstRowsOnly`. */
  constructor(private readonly firstRowsOnly = false) {}

  /** Any step may rename its columns, since the optimizer folds a projection that does no more into the step below. */
  streamOf(plan: Plan): Stream {
    const stream = this.#unnamed(plan);
    return projected(
      stream,
      columnsOf(stream.fields),
      plan.fields.map(({ name }) => name),
    );
  }

  #unnamed(plan: Plan): Stream {
    const { fields } = plan;
    switch (plan.kind) {
      case 'scan':
        this.#tables.set(plan.table.id, plan.table);
        return scanStream(plan, this.firstRowsOnly);
      case 'values': {
        const head = { kind: 'values' as const, rows: plan.rows };
        return opened(
          { actors: 1, head, feeders: [], retracts: false },
          { fields, facts: fields.map(unknown), keys: [] },
        );
      }
      case 'filter': {
        const { input, condition } = plan;
        return withStep(input.kind === 'window' ? this.#numbered(input, condition) : this.streamOf(input), {
          kind: 'filter',
          condition,
        });
      }
      case 'project':
        return projected(this.streamOf(plan.input), plan.exprs);
      case 'unnest': {
        const { operand, outer, ordinality } = plan;
        const input = this.streamOf(plan.input);
        const added = fields.slice(input.fields.length).map(unknown);
        const keys = ordinality ? input.keys.map((key) => [...key, ...added.slice(-1).map(({ id }) => id)]) : [];
        const step = { kind: 'unnest' as const, operand, outer, ordinality, added: added.length };
        return withStep(input, step, { fields, facts: [...input.facts, ...added], keys });
      }
      case 'union': {
        const branches = inputsOf(plan).flatMap((input) => this.streamOf(input).branches);
        return { branches, fields, facts: fields.map(unknown), keys: [] };
      }
      case 'join':
        return joinStream(
          plan,
          [this.streamOf(plan.left), this.streamOf(plan.right)],
          ({ id }) => this.#tables.get(id) as TableDescriptor,
        );
      case 'lookup-join':
        return lookupStream(plan, this.streamOf(plan.left));
      case 'aggregate':
        return aggregateStream(plan, this.streamOf(plan.input));
      case 'window':
        return this.#numbered(plan, undefined);
      case 'limit':
        return this.#limited(plan);
      case 'sort':
        throw refusal(
          'a result that keeps changing has no order; add a LIMIT for the first rows, or leave ORDER BY out',
        );
    }
  }

  #numbered(window: WindowPlan, condition: Expr | undefined): Stream {
    const limit = rowNumberBound(window, condition);
    const { partitionBy, orderBy } = window.calls[0] as WindowCall;
    const top = firstRows(this.streamOf(window.input), partitionBy, orderBy, limit);
    const exprs = [...columnsOf(window.input.fields), columnAt(top.fields, top.fields.length - 1)];
    return projected(
      top,
      exprs,
      window.fields.map(({ name }) => name),
    );
  }

  #limited(plan: LimitPlan): Stream {
    const { input, count, offset, fields } = plan;
    if (count === undefined) throw refusal('OFFSET needs a LIMIT');
    if (input.kind === 'project')
      return this.streamOf({ ...input, input: { ...plan, input: input.input, fields: input.input.fields } });
    const [rows, order] = input.kind === 'sort' ? [input.input, input.keys] : [input, []];
    const top = firstRows(this.streamOf(rows), [], order, offset + count);
    const number = columnAt(top.fields, top.fields.length - 1);
    const bounds = [offset + 1, offset + count].map(
      (value): Expr => ({ kind: 'literal', type: number.type, value: BigInt(value) }),
    );
    const condition: Expr = { kind: 'call', name: 'BETWEEN', type: { kind: 'BOOLEAN' }, args: [number, ...bounds] };
    return projected(withStep(top, { kind: 'filter', condition }), columnsOf(fields));
  }
}
