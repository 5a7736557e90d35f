import { MillraceError, quoted } from '@millrace/model';
import { heldType } from '../duckdb/held.js';
import { numbered, unionAll } from '../duckdb/sql.js';
import { takeLease } from '../history/leases.js';
import type { Branch } from '../meta/branch.js';
import type { ReadRequest } from '../requests.js';
import type { LakeRead } from '../results.js';
import { columnOf } from './filter.js';
import { openFiles } from './groups.js';
import { type Output, typeOf } from './outputs.js';
import { planScan } from './plan.js';
import { Relation } from './relation.js';

export async function openRead(at: Branch, request: ReadRequest): Promise<LakeRead> {
  const { snapshot, columns, filter, isOrdered, isUnleased, slice } = request;
  const outputs = outputsOf(request);
  const types = outputs.map(typeOf);
  const lease = snapshot && !isUnleased ? await takeLease(at, snapshot) : undefined;
  try {
    const { state, files, summary } = await planScan(at, request);
    const opened = await openFiles(
      state,
      slice ? files.filter(({ path }) => `${at.location}/${path}` === slice.path) : files,
    );
    const relation = new Relation(opened, { columns, outputs, filter, isOrdered, slice });
    return {
      plan: summary,
      types,
      pages: () => relation.pages(),
      async sql(load) {
        const { sql, rest } = relation.split();
        const queries = [...(sql ? [sql] : []), ...(rest ? [`SELECT * FROM ${await load(rest, types)}`] : [])];
        if (queries.length > 0) return unionAll(queries);
        return `SELECT ${numbered(types.map((type) => `NULL::${heldType(type)}`)).join(', ') || 'TRUE AS c0'} WHERE FALSE`;
      },
      async close() {
        opened.release();
        await lease?.release();
      },
    };
  } catch (error) {
    await lease?.release();
    throw error;
  }
}

function outputsOf({ columns, outputs = columns.map(({ id }) => id) }: ReadRequest): Output[] {
  return outputs.map((output) => {
    if (typeof output === 'number') return { column: columnOf(columns, output) };
    const column = columnOf(columns, output.column);
    if (column.type.kind === 'VARIANT') return { column, path: output };
    throw new MillraceError('TYPE_MISMATCH', `${quoted(column.name)} is no VARIANT, so it has no paths`);
  });
}
