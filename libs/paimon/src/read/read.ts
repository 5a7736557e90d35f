import { heldType } from '@millrace/duckdb';
import { MillraceError, quoted } from '@millrace/model';
import { numbered, unionAll } from '../duckdb/sql.js';
import type { Branch } from '../meta/branch.js';
import { State } from '../meta/state.js';
import type { ReadRequest } from '../requests.js';
import type { LakeRead } from '../results.js';
import { takeReadLease } from '../retention/leases.js';
import { columnOf } from './filter.js';
import { type OpenFiles, openFiles } from './groups.js';
import { type Output, typeOf } from './outputs.js';
import { planScan } from './plan.js';
import { Relation } from './relation.js';

export async function openRead(at: Branch, request: ReadRequest): Promise<LakeRead> {
  const { snapshot, columns, filter, isAggregated = false, isOrdered, isUnleased, slice } = request;
  const outputs = outputsOf(request);
  const types = outputs.map(typeOf);
  const open = async (): Promise<OpenFiles> => {
    const state = await State.load(at, snapshot);
    const files = planScan(state, request).filter(({ path }) => !slice || `${at.location}/${path}` === slice.path);
    return openFiles(state, files, { isReadWhole: isAggregated && !filter && !slice });
  };
  // Files never change, so they may be opened while the lease is written. If some have gone, the lease says why.
  const [leasing, opening] = await Promise.allSettled([
    snapshot && !isUnleased ? takeReadLease(at, snapshot) : undefined,
    open(),
  ]);
  const close = async (): Promise<void> => {
    if (opening.status === 'fulfilled') opening.value.release();
    if (leasing.status === 'fulfilled') await leasing.value?.release();
  };
  if (leasing.status === 'rejected' || opening.status === 'rejected') {
    await close();
    throw [leasing, opening].find((outcome) => outcome.status === 'rejected')?.reason;
  }
  const relation = new Relation(opening.value, { columns, outputs, filter, isOrdered, slice });
  return {
    pages: () => relation.pages(),
    async sql(load) {
      const { sql, rest } = relation.split();
      const queries = [...(sql ? [sql] : []), ...(rest ? [`SELECT * FROM ${await load(rest, types)}`] : [])];
      if (queries.length > 0) return unionAll(queries);
      return `SELECT ${numbered(types.map((type) => `NULL::${heldType(type)}`)).join(', ') || 'TRUE AS c0'} WHERE FALSE`;
    },
    close,
  };
}

function outputsOf({ columns, outputs = columns.map(({ id }) => id) }: ReadRequest): Output[] {
  return outputs.map((output) => {
    if (typeof output === 'number') return { column: columnOf(columns, output) };
    const column = columnOf(columns, output.column);
    if (column.type.kind === 'VARIANT') return { column, path: output };
    throw new MillraceError('TYPE_MISMATCH', `${quoted(column.name)} is no VARIANT, so it has no paths`);
  });
}
