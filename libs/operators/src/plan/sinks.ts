// How a stream is written to a table, so that the table ends as the query's result would leave it.

import { opRefusal, retractionRefusal } from '@millrace/merge';
import {
  type Column,
  hasCode,
  isKeyTable,
  MillraceError,
  mergeEngines,
  qualifiedName,
  TableCodec,
  type TableDescriptor,
  WriteOp,
} from '@millrace/model';
import { readOptions } from '@millrace/schema';
import {
  type BoundQuery,
  columnUses,
  inputsOf,
  isDeterministic,
  type Plan,
  type SortColumn,
  type Target,
} from '@millrace/sql';
import { type JobPlan, type TableSink, tableIdOf } from '../job-plan.js';
import { aggregateOver, foldingFunction, topStream } from './groups.js';
import { Planner } from './planner.js';
import { type JobSettings, type Timing, timingOf } from './settings.js';
import { stagesOf } from './stages.js';
import {
  columnsOf,
  keyWithin,
  projected,
  refusal,
  retracts,
  type Stream,
  uncast,
  unknown,
  withStep,
} from './stream.js';

export interface InsertOptions extends JobSettings {
  /** The user vouches that the sink's key identifies the result's rows, and that a row never changes its actor. */
  readonly trustsKey: boolean;
}

export function planInsert(bound: BoundQuery & Target, settings: InsertOptions): { plan: JobPlan; notices: string[] } {
  if (bound.suffix !== undefined) throw refusal(`a job cannot write to ${bound.table.name}$${bound.suffix}`);
  if (follows(bound.plan, bound.table)) {
    throw refusal(`it would read its own writes to ${qualifiedName(bound.table)} for ever; use batch mode, or UPDATE`);
  }
  const { options, notices } = readOptions(bound.table, bound.options);
  const { table } = bound;
  const sink = new Sink(table, bound.columns, options.sinkIgnoresDeletes, settings);
  const isFinal = table.settings.isBlackhole ?? (!isKeyTable(table) && !options.sinkIgnoresDeletes);
  const timing = timingOf(settings, isFinal);
  const planWith = (clockFilters: Timing['clockFilters'], firstRowsOnly: boolean): ReturnType<typeof planInsert> => {
    const planner = new Planner({ ...timing, clockFilters }, firstRowsOnly);
    const folded = timing.closes ? undefined : sink.folded(bound.plan, planner);
    const plan = sink.planOf(folded ?? planner.streamOf(bound.plan), settings.trustsKey);
    return { plan, notices: [...notices, ...planner.notices, ...(firstRowsOnly ? [firstRowsNotice] : [])] };
  };
  // A sink that takes no retractions may still take a plan that gives up some of them.
  let refused: unknown;
  for (const firstRowsOnly of [false, true]) {
    for (const clockFilters of (['all', 'entering', 'none'] as const).slice(Number(sink.dropsRetractions))) {
      try {
        return planWith(clockFilters, firstRowsOnly);
      } catch (error) {
        if (!hasCode(error, 'RETRACTION_REFUSED')) throw error;
        refused = error;
      }
    }
  }
  throw refused;
}

const firstRowsNotice =
  'the sink takes no retractions, so the job passes over DELETE and UPDATE on the first-row tables that it reads';

function follows(plan: Plan, table: TableDescriptor): boolean {
  if (plan.kind === 'scan') return plan.table.id === table.id;
  return (plan.kind === 'lookup-join' ? [plan.left] : inputsOf(plan)).some((input) => follows(input, table));
}

export class Sink {
  readonly #columns: readonly Column[];
  readonly #key: readonly number[];
  /** The places that are not in the key. */
  readonly #values: readonly number[];

  constructor(
    private readonly table: TableDescriptor,
    /** The table's column for each of the stream's. */
    private readonly indexes: readonly number[],
    private readonly ignoresDeletes: boolean,
    private readonly settings: JobSettings,
  ) {
    const codec = TableCodec.of(table);
    this.#columns = indexes.map((index) => codec.column(index));
    this.#key = codec.primaryIndexes.map((index) => indexes.indexOf(index));
    this.#values = [...indexes.keys()].filter((place) => !this.#key.includes(place));
  }

  get dropsRetractions(): boolean {
    return this.ignoresDeletes || (isKeyTable(this.table) && this.table.settings.merge.retractions === 'ignore');
  }

  /** An aggregate of rows that only come, each of whose calls goes to a column that folds alike, needs no state. */
  folded(plan: Plan, planner: Planner): Stream | undefined {
    const [aggregate, exprs] = plan.kind === 'project' ? [plan.input, plan.exprs] : [plan, columnsOf(plan.fields)];
    const { engine, sequence } = this.table.settings.merge;
    if (aggregate.kind !== 'aggregate' || engine !== 'aggregation' || sequence.length > 0) return undefined;
    const { keys, calls, groupingSets = [keys] } = aggregate;
    const fits = exprs.every((expr, place) => {
      const inner = uncast(expr);
      const call = inner.kind === 'column' ? calls[inner.index - keys.length] : undefined;
      if (call) return foldingFunction(call) !== undefined && foldingFunction(call) === this.#functionAt(place);
      const isOfGroup = isDeterministic(expr) && columnUses(expr).every((use) => !calls[use - keys.length]);
      return (
        isOfGroup && (this.#key.includes(place) || /^(last|first|min|max)/.test(this.#functionAt(place) ?? 'last'))
      );
    });
    const foldsAll = calls.every((call) => foldingFunction(call) !== undefined);
    if (!fits || !foldsAll || groupingSets.some((set) => set.length === 0)) return undefined;
    const [input, spec] = aggregateOver(aggregate, planner.streamOf(aggregate.input));
    if (spec.retracts) return undefined;
    const { fields } = aggregate;
    return projected(
      withStep(
        input,
        { kind: 'fold', aggregate: spec },
        { fields, facts: fields.map(unknown), keys: [], eventTime: undefined },
      ),
      exprs,
    );
  }

  planOf(given: Stream, trustsKey: boolean): JobPlan {
    const { table } = this;
    const columns = this.#columns;
    const named = {
      ...given,
      fields: given.fields.map(({ type }, place) => ({ name: (columns[place] as Column).name, type })),
    };
    const stream = withStep(named, { kind: 'check', table: tableIdOf(table), columns });
    const plain: TableSink = {
      kind: 'table',
      table: tableIdOf(table),
      columns,
      key: this.#key,
      retractions: 'drop',
      deleteOp: WriteOp.retractDelete,
      cleared: [],
      growing: [],
      restated: [],
      sequence: [],
    };
    const { merge } = table.settings;
    if (table.settings.isBlackhole)
      return { stages: stagesOf(named, this.settings), sink: { ...plain, discards: true } };
    if (this.dropsRetractions || !retracts(stream)) return { stages: stagesOf(stream, this.settings), sink: plain };
    const isKeyed = trustsKey || keyWithin(stream, this.#key) !== undefined;
    const folds = mergeEngines[merge.engine].accumulates || merge.groups.length > 0;
    const sink = { ...plain, ...(folds ? this.#subtracting(stream, isKeyed) : this.#replacing(isKeyed)) };
    const isOrdered = isKeyed || (folds && sink.restated.length === 0);
    return { stages: stagesOf(isOrdered ? stream : this.#settled(stream, folds), this.settings), sink };
  }

  #replacing(isKeyed: boolean): Partial<TableSink> {
    const { settings } = this.table;
    const { merge } = settings;
    const sequence = isKeyed ? [] : this.#sequence();
    const isPartial = merge.engine === 'partial_update';
    const clears = isPartial && !merge.removeRecordOnDelete && !opRefusal(this.table, WriteOp.clear);
    // A partial delete does to any table what a retraction does to one that keeps the last row.
    const judged = clears ? { ...merge, engine: 'last_row' as const, retractions: 'allow' as const } : merge;
    this.#checkRetractions({ ...this.table, settings: { ...settings, merge: judged } }, this.indexes);
    const deleteOp = clears ? WriteOp.clear : WriteOp.retractDelete;
    return {
      retractions: 'replace',
      deleteOp,
      cleared: isPartial ? this.#values.filter((place) => !this.#columns[place]?.type.notNull) : [],
      sequence,
    };
  }

  #subtracting(stream: Stream, isKeyed: boolean): Partial<TableSink> {
    const { engine, groups, sequence } = this.table.settings.merge;
    const growing = this.#values.filter(
      (place) =>
        /^(min|max|bool_|rbm)/.test(this.#functionAt(place) ?? '') &&
        stream.facts[place]?.grows === this.#functionAt(place),
    );
    this.#checkRetractions(
      this.table,
      this.indexes.filter((_, place) => !growing.includes(place)),
    );
    const within =
      (ids: readonly number[]) =>
      (place: number): boolean =>
        ids.includes((this.#columns[place] as Column).id);
    const isSequence = within([...sequence, ...groups.flatMap((group) => group.sequence)]);
    const isGrouped = within(groups.flatMap(({ members }) => members));
    const latest = this.#values.filter(
      (place) => !isSequence(place) && (this.#functionAt(place) ?? 'last').startsWith('last'),
    );
    return {
      retractions: 'subtract',
      deleteOp: isKeyed ? WriteOp.retractDelete : WriteOp.retractUpdate,
      growing,
      cleared:
        engine === 'aggregation'
          ? []
          : latest.filter((place) => !isGrouped(place) && !this.#columns[place]?.type.notNull),
      restated: latest.length > 0 ? [...this.#key, ...latest, ...this.#values.filter(isSequence)] : [],
    };
  }

  #checkRetractions(table: TableDescriptor, indexes: readonly number[]): void {
    const reason = retractionRefusal(table, indexes);
    if (reason === undefined) return;
    const remedy = "Write to a table that takes them, or drop them with the option 'sink.ignore-delete' = 'true'";
    const fault = `the query updates or deletes rows that it has given, which ${qualifiedName(table)} cannot take`;
    const hint = isKeyTable(table)
      ? ''
      : ". Windows give final rows if their time is a table's WATERMARK column, or PROCTIME()";
    throw new MillraceError('RETRACTION_REFUSED', `${fault}: ${reason}. ${remedy}${hint}`);
  }

  /** Rows may share the sink's key, or overtake their own retraction, so a stage keeps those of each key. */
  #settled(stream: Stream, restates: boolean): Stream {
    const top = topStream(stream, {
      partition: this.#key,
      order: this.#sequence(),
      newestFirst: true,
      limit: 1,
      restates,
    });
    return projected(top, columnsOf(stream.fields));
  }

  /** The order in which the row that the table prefers is first. */
  #sequence(): SortColumn[] {
    const { sequence, sequenceDescending } = this.table.settings.merge;
    const places = sequence.map((id) => this.#columns.findIndex((column) => column.id === id));
    return places
      .filter((place) => place >= 0)
      .map((column) => ({ column, descending: !sequenceDescending, nullsFirst: false }));
  }

  #functionAt(place: number): string | undefined {
    return this.table.settings.merge.aggregates.find(({ column }) => column === this.#columns[place]?.id)?.name;
  }
}
