// Turns a logical plan into a stream of stages.
import type { TableDescriptor } from '@millrace/model';
import {
  conjunction,
  type Expr,
  exprsOf,
  inputsOf,
  type LimitPlan,
  type Plan,
  readsClock,
  someExpr,
  type WindowCall,
  type WindowPlan,
} from '@millrace/sql';
import { aggregateStream, firstRows, rowNumberBound } from './groups.js';
import { filteredStream } from './holds.js';
import { joinStream } from './joins.js';
import { overStream } from './overs.js';
import { lookupStream, scanStream } from './reads.js';
import type { Timing } from './settings.js';
import { columnAt, columnsOf, opened, projected, refusal, type Stream, unknown, withStep } from './stream.js';
import { commonTime, timeOf } from './times.js';
import { unnestStream } from './unnests.js';
import { windowedAggregate } from './windowed.js';

const staleClock =
  'the job reads the clock once for each row, as that passes, and never again; only a WHERE that compares a column with the clock is kept true, and only for a sink that takes deletes';

export class Planner {
  readonly notices = new Set<string>();
  readonly #tables = new Map<string, TableDescriptor>();

  /** See `scanStream` for `firstRowsOnly`. */
  constructor(
    private readonly timing: Timing,
    private readonly firstRowsOnly = false,
  ) {}

  /** Any step may rename its columns, since the optimizer folds a projection that does no more into the step below. */
  streamOf(plan: Plan): Stream {
    const stream = this.#unnamed(plan);
    if (plan.kind !== 'filter' && plan.kind !== 'join') this.#noteClock(exprsOf(plan));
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
        return scanStream(plan, this.firstRowsOnly, this.timing);
      case 'values': {
        const head = { kind: 'values' as const, rows: plan.rows };
        return opened(
          { actors: 1, head, feeders: [], retracts: false },
          { fields, facts: fields.map(unknown), keys: [] },
        );
      }
      case 'filter': {
        const { input, condition } = plan;
        return this.#filtered(
          input.kind === 'window' ? this.#numbered(input, condition) : this.streamOf(input),
          condition,
        );
      }
      case 'project':
        return projected(withWatermark(this.streamOf(plan.input), plan.exprs), plan.exprs);
      case 'unnest':
        return unnestStream(plan, this.streamOf(plan.input));
      case 'union': {
        const inputs = inputsOf(plan).map((input) => this.streamOf(input));
        const facts = columnsOf(fields).map((column) => ({
          ...unknown(),
          time: commonTime(inputs.map((input) => timeOf(input, column))),
        }));
        return { branches: inputs.flatMap(({ branches }) => branches), fields, facts, keys: [] };
      }
      case 'join': {
        const { stream, varying } = joinStream(
          plan,
          [this.streamOf(plan.left), this.streamOf(plan.right)],
          ({ id }) => this.#tables.get(id) as TableDescriptor,
          this.timing,
        );
        return this.#filtered(stream, conjunction(varying));
      }
      case 'lookup-join':
        return lookupStream(plan, this.streamOf(plan.left));
      case 'aggregate':
        return (
          windowedAggregate(plan, (rows) => this.streamOf(rows), this.timing) ??
          aggregateStream(plan, this.streamOf(plan.input), this.timing)
        );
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

  #noteClock(exprs: readonly Expr[]): void {
    if (exprs.some(readsClock)) this.notices.add(staleClock);
  }

  #filtered(input: Stream, condition: Expr): Stream {
    const { stream, unfollowed } = filteredStream(withWatermark(input, [condition]), condition, this.timing);
    this.#noteClock(unfollowed);
    return stream;
  }

  #numbered(window: WindowPlan, condition: Expr | undefined): Stream {
    const limit = rowNumberBound(window, condition);
    if (limit === undefined) return overStream(window, this.streamOf(window.input), this.timing);
    const { partitionBy, orderBy } = window.calls[0] as WindowCall;
    const top = firstRows(this.streamOf(window.input), partitionBy, orderBy, limit, this.timing);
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
    const top = firstRows(this.streamOf(rows), [], order, offset + count, this.timing);
    const number = columnAt(top.fields, top.fields.length - 1);
    const bounds = [offset + 1, offset + count].map(
      (value): Expr => ({ kind: 'literal', type: number.type, value: BigInt(value) }),
    );
    const condition: Expr = { kind: 'call', name: 'BETWEEN', type: { kind: 'BOOLEAN' }, args: [number, ...bounds] };
    return projected(withStep(top, { kind: 'filter', condition }), columnsOf(fields));
  }
}

/** Refuses a call of CURRENT_WATERMARK where the stream has none. */
function withWatermark(stream: Stream, exprs: readonly Expr[]): Stream {
  const lacksOne = (node: Expr): boolean =>
    node.kind === 'call' &&
    node.name === 'CURRENT_WATERMARK' &&
    timeOf(stream, node.args[0] as Expr)?.domain !== 'event';
  if (!exprs.some((expr) => someExpr(expr, lacksOne))) return stream;
  throw refusal("CURRENT_WATERMARK takes the column of a table's WATERMARK, before any join or aggregate");
}
