import type { HeldType } from '@millrace/duckdb';
import { ChangeKind, type Column, type Row, type Value } from '@millrace/model';
import { joined, numbered, perFile, unionAll } from '../duckdb/sql.js';
import type { Filter } from '../requests.js';
import { columnOf, filterSql } from './filter.js';
import type { FileGroup, OpenFiles } from './groups.js';
import { carriedOf, carriedType, type Direct, directOf, type Output, operandOf, scalarSql } from './outputs.js';

export interface Selection {
  readonly columns: readonly Column[];
  readonly outputs: readonly Output[];
  readonly filter?: Filter;
  /** Rows end with their sequence number, their kind and the index of their bucket in `State.filesByBucket`. */
  readonly withSystem?: boolean;
  readonly keepsTombstones?: boolean;
  readonly isOrdered?: boolean;
  /** The row numbers to take from each file. */
  readonly slice?: { readonly from: number; readonly to: number };
}

/** What to take from one group of files. */
interface Part {
  readonly group: FileGroup;
  readonly exprs: readonly string[];
  readonly condition?: string;
}

const systemTypes: readonly HeldType[] = ['DOUBLE', 'INTEGER', 'INTEGER'];

/** The rows of some open files, as DuckDB queries. */
export class Relation {
  readonly #bucketIndexes: ReadonlyMap<string, number>;

  constructor(
    private readonly opened: OpenFiles,
    private readonly selection: Selection,
  ) {
    this.#bucketIndexes = new Map([...opened.state.filesByBucket.keys()].map((bucketId, index) => [bucketId, index]));
  }

  async *pages(): AsyncGenerator<Row[]> {
    yield* this.#decode(this.opened.groups.map((group) => ({ group })));
  }

  /** The rows that SQL alone can give in their held form, and the others. Either is absent when there are none. */
  split(): { sql?: string; rest?: AsyncGenerator<Row[]> } {
    const { groups } = this.opened;
    const directs = groups.map((group) => this.selection.outputs.map((output) => directOf(group, output)));
    const canMerge = groups.every(
      ({ needsMerge }, index) => !needsMerge || directs[index]?.every((direct) => direct && !direct.isStray),
    );
    const parts: Part[] = [];
    const rest: Omit<Part, 'exprs'>[] = [];
    for (const [index, group] of groups.entries()) {
      const outputs = directs[index] as Direct[];
      if (outputs.some((direct) => !direct) || (group.needsMerge && !canMerge)) {
        rest.push({ group });
        continue;
      }
      const strays = outputs.flatMap(({ isStray }) => isStray ?? []);
      const condition = strays.length > 0 ? joined('OR', strays) : undefined;
      parts.push({ group, exprs: outputs.map(({ sql }) => sql), condition: condition && `NOT ${condition}` });
      if (condition) rest.push({ group, condition });
    }
    return {
      sql: parts.length > 0 ? this.#query(parts, false) : undefined,
      rest: rest.length > 0 ? this.#decode(rest) : undefined,
    };
  }

  async *#decode(wanted: readonly Omit<Part, 'exprs'>[]): AsyncGenerator<Row[]> {
    if (wanted.length === 0) return;
    const { outputs, withSystem, isOrdered = false } = this.selection;
    const carried = wanted.map(({ group }) => outputs.map((output) => carriedOf(group, output)));
    const parts = wanted.map((part, index) => ({
      ...part,
      exprs: [...(carried[index] ?? []).map(({ sql }) => sql), String(index)],
    }));
    const types: HeldType[] = [...outputs.map(carriedType), 'INTEGER', ...(withSystem ? systemTypes : [])];
    const decoders = carried.map((columns) =>
      columns.flatMap(({ decode }, index) => (decode ? [{ index, decode }] : [])),
    );
    const database = await this.opened.state.at.workspace.database();
    for await (const page of database.pages(this.#query(parts, isOrdered), types)) {
      for (const row of page) {
        const [part] = row.splice(outputs.length, 1);
        for (const { index, decode } of decoders[part as number] ?? []) {
          if (row[index] !== null) row[index] = decode(row[index] as Value);
        }
      }
      yield page;
    }
  }

  #query(parts: readonly Part[], isOrdered: boolean): string {
    const { withSystem, keepsTombstones } = this.selection;
    const keys = (this.opened.state.schema?.key ?? []).map((_, index) => `key${index}`);
    const outputs = (parts[0] as Part).exprs.map((_, index) => `c${index}`);
    const inner = [...outputs, 'q_seq', 'q_kind', 'q_bucket', ...keys];
    const selects = parts.filter(({ group }) => !group.needsMerge).map((part) => this.#select(part));
    const merging = parts.filter(({ group }) => group.needsMerge).map((part) => this.#select(part));
    if (merging.length > 0) {
      const newest = `SELECT * FROM (${unionAll(merging)}) QUALIFY row_number() OVER (PARTITION BY q_bucket, ${keys} ORDER BY q_seq DESC) = 1`;
      selects.push(
        `SELECT ${inner} FROM (${newest}) WHERE passes${keepsTombstones ? '' : ` AND q_kind <> ${ChangeKind.delete}`}`,
      );
    }
    const list = numbered([...outputs, ...(withSystem ? ['q_seq', 'q_kind', 'q_bucket'] : [])]);
    const order = isOrdered ? ` ORDER BY q_bucket, ${keys.length > 0 ? keys : 'q_seq'}` : '';
    return `SELECT ${list.join(', ') || 'TRUE AS c0'} FROM (${unionAll(selects)})${order}`;
  }

  /** DuckDB reads none of the columns that the outer query leaves unused. */
  #select({ group, exprs, condition }: Part): string {
    const { columns, filter, slice } = this.selection;
    const isInSlice = slice && `file_row_number >= ${slice.from} AND file_row_number < ${slice.to}`;
    const { files, schema, needsMerge } = group;
    const passes = filter && filterSql(filter, (leaf) => operandOf(group, columnOf(columns, leaf.column), leaf));
    const written = `file_row_number + ${perFile(files.map(({ entry }) => entry._FILE._MIN_SEQUENCE_NUMBER))}`;
    const list = [
      ...numbered(exprs),
      ...(schema.key.length > 0
        ? ['seq AS q_seq', 'kind AS q_kind']
        : [`${written} AS q_seq`, `${ChangeKind.insert} AS q_kind`]),
      `${perFile(files.map(({ bucketId }) => this.#bucketIndexes.get(bucketId) as number))} AS q_bucket`,
      ...numbered(
        schema.key.map((column) => scalarSql(group, column)),
        'key',
      ),
      ...(needsMerge ? [`${passes ?? 'TRUE'} AS passes`] : []),
    ];
    const conditions = [isInSlice, condition, needsMerge ? undefined : passes].filter((each) => each !== undefined);
    return group.selectLive(list.join(', '), group.source, conditions);
  }
}
