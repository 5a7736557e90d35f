// Which jobs feed which, and whose output a lookup must wait for.
import { type CatalogReplica, perRevision } from '@millrace/cluster';
import { lineageOf } from '@millrace/model';
import { type JobPlan, type LookupStep, lookupsOf, readsOf, type Stage, type TableId } from '../job-plan.js';
import { type Job, jobsOf } from './record.js';

type Tables = Pick<CatalogReplica, 'tableById'>;

/** What a lookup must know of its table's fillers: the jobs that write it from a source of the lookup's own job. */
export interface Filling<J = string> {
  /** Each comes after those that feed it. The lookup's own job is left out, and any that waits for it. */
  readonly awaited: readonly J[];
  /** A row that is found stays as it is, so only a miss need wait. */
  readonly isFinal: boolean;
}

/** A job's tables, by their lineages, which hold through a change of the bucket count. */
interface Node {
  readonly job: string | undefined;
  readonly follows: readonly string[];
  readonly lookups: readonly LookupStep[];
  readonly sink: string | undefined;
  readonly retracts: boolean;
  /** The tables into which its lookups insert the keys that they miss. */
  readonly resolves: readonly string[];
}

/** Jobs go by the ids of their states. */
export class JobGraph {
  readonly #nodes = new Map<string, Node>();
  /** The jobs that write to each table. A streaming query counts as none, since its client may be slow. */
  readonly #writers = new Map<string, Node[]>();
  #waits: AcyclicEdges<Node> | undefined;

  /** `plans` has the newest job first. Of jobs that would wait for each other, it is the one that does. */
  constructor(
    private readonly tables: Tables,
    plans: readonly (readonly [id: string, plan: JobPlan])[],
  ) {
    for (const [job, { stages, sink }] of plans) {
      const node = this.#nodeOf(job, stages, sink);
      this.#nodes.set(job, node);
      if (node.sink === undefined) continue;
      for (const table of new Set([node.sink, ...node.resolves]))
        this.#writers.set(table, [...this.#writersOf(table), node]);
    }
  }

  /** For a lookup of `stages`, which are those of `job` or of no job. Undefined when its table has no filler. */
  fillingOf(job: string | undefined, stages: readonly Stage[], step: LookupStep): Filling | undefined {
    const known = job === undefined ? undefined : this.#nodes.get(job);
    const filling = this.#filling(known ?? this.#nodeOf(undefined, stages, undefined), step);
    const awaited = filling?.awaited.filter((other) => !known || this.#allWaits().from(known).has(other));
    return filling && { ...filling, awaited: jobsIn(awaited ?? []) };
  }

  /** For each job, those whose writes it follows. Where inserting lookups close a cycle, they are left out. */
  feeders(): Map<string, string[]> {
    const edges = new AcyclicEdges<Node>();
    const nodes = [...this.#nodes.values()];
    for (const isSink of [true, false])
      for (const node of nodes)
        for (const table of node.follows)
          for (const writer of this.#writersOf(table)) if ((writer.sink === table) === isSink) edges.add(node, writer);
    return new Map([...this.#nodes].map(([job, node]) => [job, jobsIn([...edges.from(node)])]));
  }

  #allWaits(): AcyclicEdges<Node> {
    if (this.#waits) return this.#waits;
    const waits = new AcyclicEdges<Node>();
    for (const node of this.#nodes.values())
      for (const step of node.lookups)
        for (const other of this.#filling(node, step)?.awaited ?? []) waits.add(node, other);
    this.#waits = waits;
    return waits;
  }

  #filling(owner: Node, step: LookupStep): Filling<Node> | undefined {
    const table = this.#lineage(step.table);
    const { insertIfNotExists } = step.options;
    const sharesSource = (other: Node): boolean => {
      const own = this.#upstream(owner, other);
      return [...this.#upstream(other)].some((source) => own.has(source));
    };
    const fillers = this.#writersOf(table).filter(
      (writer) => (writer.sink === table || !insertIfNotExists) && sharesSource(writer),
    );
    if (fillers.length === 0) return undefined;
    const isFinal = this.#readsFixedColumns(step) && !fillers.some(({ sink, retracts }) => sink === table && retracts);
    const awaited: Node[] = [];
    const seen = new Set([owner]);
    const visit = (node: Node): void => {
      if (seen.has(node)) return;
      seen.add(node);
      for (const feeder of node.follows.flatMap((each) => this.#writersOf(each)))
        if (sharesSource(feeder)) visit(feeder);
      awaited.push(node);
    };
    if (!(isFinal && insertIfNotExists)) fillers.forEach(visit);
    return { awaited, isFinal };
  }

  /** Whether a lookup finds one row by its whole key, and reads only what no later upsert can change. */
  #readsFixedColumns({ table: { id }, keys, columns, options }: LookupStep): boolean {
    const table = this.tables.tableById(id);
    if (!table || options.partitions || table.primaryKey.length === 0) return false;
    const { primaryKey, settings } = table;
    const isFixed = (column: number): boolean =>
      primaryKey.includes(column) || column === settings.autoIncrement?.column || settings.merge.engine === 'first_row';
    return (
      primaryKey.every((column) => keys.some(([key]) => key === column)) && columns.every((each) => isFixed(each.id))
    );
  }

  /** The tables whose changes reach a job, apart from those that reach it only through `without`. */
  #upstream(node: Node, without?: Node): Set<string> {
    // The loop also visits the entries that it adds.
    const tables = new Set(node.follows);
    for (const table of tables)
      for (const writer of this.#writersOf(table))
        if (writer !== without) for (const each of writer.follows) tables.add(each);
    return tables;
  }

  #writersOf(table: string): readonly Node[] {
    return this.#writers.get(table) ?? [];
  }

  #nodeOf(job: string | undefined, stages: readonly Stage[], sink: JobPlan['sink'] | undefined): Node {
    const lookups = stages.flatMap(lookupsOf);
    const written = sink?.kind === 'table' ? sink : undefined;
    return {
      job,
      follows: stages.flatMap(readsOf).map(({ read }) => this.#lineage(read.table)),
      lookups,
      sink: written && this.#lineage(written.table),
      retracts: written?.retractions !== 'drop',
      resolves: lookups.filter(({ options }) => options.insertIfNotExists).map(({ table }) => this.#lineage(table)),
    };
  }

  #lineage({ id }: TableId): string {
    const table = this.tables.tableById(id);
    return table ? lineageOf(table) : id;
  }
}

function jobsIn(nodes: readonly Node[]): string[] {
  return nodes.flatMap(({ job }) => (job === undefined ? [] : [job]));
}

/** A directed graph that passes over any edge which would close a cycle. */
class AcyclicEdges<T> {
  readonly #targets = new Map<T, Set<T>>();

  from(source: T): ReadonlySet<T> {
    return this.#targets.get(source) ?? new Set();
  }

  add(source: T, target: T): void {
    const reached = new Set([target]);
    for (const each of reached) for (const next of this.from(each)) reached.add(next);
    if (!reached.has(source)) this.#targets.set(source, (this.#targets.get(source) ?? new Set<T>()).add(target));
  }
}

/** The cluster's jobs by the ids of their states, and their graph. */
export interface RunningJobs {
  readonly jobs: ReadonlyMap<string, Job>;
  readonly graph: JobGraph;
}

const running = new WeakMap<CatalogReplica, () => RunningJobs>();

/** The same object for as long as the catalog does not change. */
export function runningJobs(catalog: CatalogReplica): RunningJobs {
  const latest =
    running.get(catalog) ??
    perRevision(catalog, () => {
      const jobs = new Map(newestFirst(catalog).map((job) => [job.value.state.id, job]));
      const plans = [...jobs].map(([id, { value }]) => [id, value.plan] as const);
      return { jobs, graph: new JobGraph(catalog, plans) };
    });
  running.set(catalog, latest);
  return latest();
}

/** Every node gets the same order. */
function newestFirst(catalog: CatalogReplica): Job[] {
  return jobsOf(catalog).toSorted(
    ({ value: left }, { value: right }) =>
      right.startedAt - left.startedAt || (left.state.id < right.state.id ? -1 : 1),
  );
}
