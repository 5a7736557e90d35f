import type { TableName } from '@millrace/model';
import { query, recordsOf, sqlText } from './api.js';
import { fullName } from './format.js';
import type { Cell } from './protocol.js';

type Counts = Record<'lag' | 'rows_in' | 'rows_out' | 'rejected', Cell>;

/** Changes a second, known from the second reading on. */
export interface Rates {
  readonly at: number;
  readonly inRate: number | undefined;
  readonly outRate: number | undefined;
}

type JobRow = Counts &
  Record<
    'job' | 'database' | 'state' | 'last_error' | 'last_error_at' | 'started_at' | 'statement' | 'state_bytes',
    Cell
  >;
type StageRow = Counts &
  Record<
    'job' | 'stage' | 'operator' | 'steps' | 'stores' | 'actors' | 'reads' | 'lookups' | 'next_stage' | 'sink',
    Cell
  >;

export type Job = JobRow & Rates & TableName;
export type Stage = StageRow & Rates;

function ratesOf(now: Counts, before: (Counts & Rates) | undefined): Rates {
  const at = performance.now();
  const rateOf = (name: keyof Counts): number | undefined =>
    before && Math.max(0, (1000 * (Number(now[name]) - Number(before[name]))) / (at - before.at));
  return { at, inRate: rateOf('rows_in'), outRate: rateOf('rows_out') };
}

export async function loadJobs(signal: AbortSignal, last: readonly Job[] = []): Promise<Job[]> {
  return recordsOf<keyof JobRow>(await query('SHOW JOBS', signal)).map((row) => {
    const before = last.find(({ job, database }) => job === row.job && database === row.database);
    return { ...row, ...ratesOf(row, before), database: row.database ?? '', name: row.job ?? '' };
  });
}

export async function loadStages(job: TableName, signal: AbortSignal, last: readonly Stage[] = []): Promise<Stage[]> {
  const rows = recordsOf<keyof StageRow>(await query(`DESCRIBE JOB ${sqlText(fullName(job))}`, signal, job.database));
  return rows.filter((row) => row.job === job.name).map((row, index) => ({ ...row, ...ratesOf(row, last[index]) }));
}

/** The items of an array of text. One that was cut for its length stays as it is. */
export function itemsOf(cell: Cell): string[] {
  return cell?.endsWith('…') ? [cell] : (JSON.parse(cell ?? '[]') as string[]);
}
