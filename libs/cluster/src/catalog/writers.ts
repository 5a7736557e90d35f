// Who may write to a table.
import { type CatalogObject, jobWriterPrefix } from '@millrace/bus';
import { generationOf, MillraceError, qualifiedName, type TableDescriptor, type TableName } from '@millrace/model';
import type { CatalogContents } from './contents.js';

/** The part of a job's record that says what it writes. */
interface JobSink {
  readonly origin: { readonly isView?: boolean };
  readonly state: { readonly id: string };
  readonly plan: { readonly sink: { readonly table: { readonly id: string } } };
}

/** The id under which an actor of a job writes to its sink. A job is known by the id of its state table. */
export function jobWriter(stateId: string, stage: number, actor: number): string {
  return `${jobWriterPrefix}${stateId}:${stage}:${actor}`;
}

/** The job or the schedule that makes the table of this name a materialized view. */
export function maintainerOf(catalog: CatalogContents, name: TableName): CatalogObject | undefined {
  const job = catalog.object<JobSink>('job', name);
  return job?.value.origin.isView ? job : catalog.object('refresh', name);
}

/** Set for a materialized view, which would no longer equal its query after a user's write. */
export function userWriteRefusal(catalog: CatalogContents, table: TableName): MillraceError | undefined {
  if (!maintainerOf(catalog, table) && !catalog.object('swap', table)) return undefined;
  const remedy = 'change the tables that it reads, or use CREATE OR REPLACE MATERIALIZED VIEW';
  return new MillraceError(
    'READ_ONLY_TABLE',
    `${qualifiedName(table)} is a materialized view, which only its own query may write; ${remedy}`,
  );
}

/** What the buckets of one table ask about each writer. It holds for one revision of the catalog. */
export class WriterRules {
  readonly #refusal: MillraceError | undefined;
  #jobs: ReadonlySet<string> | undefined;

  constructor(
    private readonly catalog: CatalogContents,
    private readonly table: TableDescriptor,
  ) {
    this.#refusal = userWriteRefusal(catalog, table);
  }

  /** A job that has been stopped, or given another sink, may still have writes under way. They must not land. */
  refusalOf(writer: string): MillraceError | undefined {
    if (!writer.startsWith(jobWriterPrefix)) return this.#refusal;
    this.#jobs ??= new Set(
      this.catalog
        .objects<JobSink>('job')
        .filter(({ value }) => generationOf(this.table, value.plan.sink.table.id))
        .map(({ value }) => value.state.id),
    );
    if (this.#jobs.has(writer.split(':')[1] ?? '')) return undefined;
    return new MillraceError('JOB_NOT_FOUND', `the job writes to ${qualifiedName(this.table)} no more`);
  }

  /** Whether this is the swap of a replaced view, which copies rows into buckets that are in use. */
  isSwap(writer: string): boolean {
    const swap = this.catalog.object<{ readonly id: string }>('swap', this.table);
    return swap !== undefined && writer.startsWith(swap.value.id);
  }
}
