import {
  accumulates,
  type ChangeEventFormat,
  type Column,
  currentSchema,
  defaultIngest,
  type IngestSettings,
  isKeyTable,
  isObject,
  MillraceError,
  quoted,
  sequenceColumns,
  setProperty,
  stringifyJson,
  type TableDefinition,
  type Write,
  WriteOp,
} from '@millrace/model';
import { canal } from './canal.js';
import { type EventFormat, type Image, type RowChange, unavailable } from './change.js';
import { debezium } from './debezium.js';

const formats: Record<ChangeEventFormat, EventFormat> = { 'debezium-json': debezium, 'canal-json': canal };

/** The format whose marks a value has, if any. */
export function formatOfEvent(event: unknown): ChangeEventFormat | undefined {
  const names = Object.keys(formats) as ChangeEventFormat[];
  return isObject(event) ? names.find((name) => formats[name].recognizes(event)) : undefined;
}

type Row = Record<string, unknown>;

/** Turns the change events of one format into writes to one table. The same event always gives the same writes. */
export class ChangeEventReader {
  readonly #format: EventFormat;
  readonly #settings: IngestSettings;
  readonly #columns: readonly Column[];
  readonly #key: readonly Column[];
  readonly #sequences: readonly Column[];
  readonly #names: ReadonlySet<string>;
  /** Whether the table folds values, so that a row's old ones must be taken back. */
  readonly #aggregates: boolean;

  constructor(
    private readonly table: TableDefinition,
    format: ChangeEventFormat,
    private readonly readWrite: (input: unknown, op: WriteOp) => Write,
  ) {
    const { ingest = defaultIngest, merge } = table.settings;
    this.#format = formats[format];
    this.#settings = ingest;
    this.#columns = currentSchema(table).columns;
    this.#key = this.#columns.filter(({ id }) => table.primaryKey.includes(id));
    this.#sequences = this.#columns.filter(({ id }) => sequenceColumns(table).includes(id));
    this.#names = new Set(this.#columns.map(({ name }) => name));
    this.#aggregates = accumulates(merge);
  }

  /** Events of one row each that together say the same, so that one of them can be refused alone. */
  split(event: unknown): unknown[] {
    return this.#format.split(event);
  }

  /** The writes for one of the events that `split` gave, in order. */
  read(event: unknown): Write[] {
    const change = this.#isWanted(event) ? this.#format.changeOf(event, this.#settings) : undefined;
    if (!change) return [];
    if (change.kind === 'insert') return [this.#upsert(change, false)];
    if (!isKeyTable(this.table)) {
      throw new MillraceError(
        'UNSUPPORTED',
        `a log table cannot take the event's ${change.kind}; give it a primary key`,
      );
    }
    if (this.#aggregates) return this.#retracting(change);
    const oldKey = change.before && this.#decode(change, change.before, this.#key);
    if (change.kind === 'delete') return this.#deleting(change, oldKey);
    const newKey = this.#decode(change, change.after as Image, this.#key);
    // A source that logs only its own key in `before` has nulls for the other columns.
    const isKnown = oldKey && this.#key.every(({ name }) => Object.hasOwn(oldKey, name) && oldKey[name] !== null);
    if (!isKnown || stringifyJson(oldKey) === stringifyJson(newKey)) return [this.#upsert(change, true)];
    return [...this.#deleting(change, oldKey), this.#upsert(change, false)];
  }

  /**
   * A source that logs only its key may put zeros in `before`, which must not make the delete late. So the row goes by
   * its key, and a second delete leaves the sequence.
   */
  #deleting(change: RowChange, key: Row | undefined): Write[] {
    const byKey = this.readWrite(key, WriteOp.delete);
    const logged = Object.entries(this.#decode(change, change.before as Image, this.#sequences));
    const sequences = logged.filter(([, value]) => value !== null && value !== unavailable);
    if (sequences.length === 0) return [byKey];
    return [byKey, this.readWrite({ ...key, ...Object.fromEntries(sequences) }, WriteOp.delete)];
  }

  #isWanted(event: unknown): boolean {
    const { sources } = this.#settings;
    if (sources.length === 0) return true;
    const parts = this.#format
      .sourceOf(event)
      .filter((part): part is string => typeof part === 'string' && part !== '');
    return parts.length === 0 || sources.some((source) => isNamed(parts, source.split('.')));
  }

  #retracting(change: RowChange): Write[] {
    if (!change.before) {
      throw new MillraceError(
        'BAD_REQUEST',
        'the table aggregates, so an update must bring the whole row as it was before',
      );
    }
    const old = this.#whole(this.#decode(change, change.before, this.#columns));
    if (change.kind === 'delete') return [this.readWrite(old, WriteOp.retractDelete)];
    return [this.readWrite(old, WriteOp.retractUpdate), this.#upsert(change, false)];
  }

  /** With `isInPlace` the stored row has the values that the source left out. */
  #upsert(change: RowChange, isInPlace: boolean): Write {
    const row = this.#decode(change, change.after as Image, this.#columns);
    if (Object.keys(row).length === 0)
      throw new MillraceError('COLUMN_NOT_FOUND', "the row has none of the table's columns");
    for (const column of this.#columns) {
      const { name } = column;
      if (row[name] !== unavailable) continue;
      if (isInPlace) delete row[name];
      else if (change.before)
        setProperty<unknown>(row, name, this.#decode(change, change.before, [column])[name] ?? unavailable);
    }
    return this.readWrite(this.#whole(row), WriteOp.upsert);
  }

  #whole(row: Row): Row {
    const column = Object.keys(row).find((name) => row[name] === unavailable);
    if (column === undefined) return row;
    throw new MillraceError('BAD_REQUEST', `the source left the value of column ${quoted(column)} out of the event`, {
      column,
    });
  }

  /** A column takes the member of its name, or else the one that differs only in case. Other members are left out. */
  #decode(change: RowChange, image: Image, columns: readonly Column[]): Row {
    const row: Row = {};
    let byLowerCase: Map<string, string> | undefined;
    for (const { name, type } of columns) {
      let member: string | undefined = name;
      if (!Object.hasOwn(image, name)) {
        byLowerCase ??= this.#strangers(image);
        member = byLowerCase.get(name.toLowerCase());
      }
      if (member === undefined) continue;
      const value = image[member] ?? null;
      try {
        setProperty(row, name, value === null ? null : change.decode(member, value, type));
      } catch (error) {
        throw MillraceError.from(error).within(`column ${quoted(name)}`, { column: name });
      }
    }
    return row;
  }

  /** The members that no column is named after, by their names in lower case. */
  #strangers(image: Image): Map<string, string> {
    const members = Object.keys(image).filter((member) => !this.#names.has(member));
    return new Map(members.map((member) => [member.toLowerCase(), member]));
  }
}

/** The last of `pattern` is for the table, and each other for its database or schema. Any may end in `*`. */
function isNamed(parts: readonly string[], pattern: readonly string[]): boolean {
  return pattern.every((word, index) => {
    const candidates = index === pattern.length - 1 ? parts.slice(-1) : parts.slice(0, -1);
    return candidates.some((part) => (word.endsWith('*') ? part.startsWith(word.slice(0, -1)) : part === word));
  });
}
