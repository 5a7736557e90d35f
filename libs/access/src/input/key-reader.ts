import {
  describeInput,
  isKeyTable,
  isObject,
  type Members,
  MillraceError,
  type PartialRow,
  qualifiedName,
  quoted,
  type TableCodec,
  type Value,
  type ValueReader,
  valueReader,
} from '@millrace/model';
import { checkKeySize } from '../write/write-router.js';

/** Turns users' objects into keys and prefixes of one table. */
export class KeyReader {
  readonly #readers: Map<string, { index: number; read: (input: unknown) => Value } | null>;
  readonly #readersByIndex: readonly (ValueReader | undefined)[];
  readonly #unnamed: (Value | undefined)[];

  constructor(private readonly codec: TableCodec) {
    const { table, columns, primaryIndexes } = codec;
    if (!isKeyTable(table)) {
      throw new MillraceError('UNSUPPORTED', `${qualifiedName(table)} is a log table, so it has no primary key`);
    }
    this.#unnamed = columns.map(() => undefined);
    this.#readers = new Map(
      columns.map(({ name, type }, index) => [
        name,
        primaryIndexes.includes(index) ? { index, read: valueReader(type) } : null,
      ]),
    );
    this.#readersByIndex = columns.map(({ name }) => this.#readers.get(name)?.read);
  }

  /** A whole primary key. The table's other columns may be there too, and are ignored. */
  key(input: unknown): PartialRow {
    const key = this.#read(input, false);
    this.#demand(key, this.codec.primaryIndexes, 'key column');
    checkKeySize(this.codec, key);
    return key;
  }

  /** As `key`, for a scanned object. It gives undefined where that would throw, and for one that names another column. */
  plainKey(members: Members): PartialRow | undefined {
    const key = members as (Value | undefined)[];
    try {
      for (let index = 0; index < members.length; index++) {
        const member = members[index];
        const read = this.#readersByIndex[index];
        if (read ? member === undefined || member === null : member !== undefined) return undefined;
        if (read) key[index] = read(member);
      }
      checkKeySize(this.codec, key);
      return key;
    } catch {
      return undefined;
    }
  }

  /** The bucket key and any key columns that follow it, with or without partition columns. */
  prefix(input: unknown): { prefix: PartialRow; parts: number } {
    const { bucketIndexes, sortIndexes } = this.codec;
    const prefix = this.#read(input, true);
    this.#demand(prefix, bucketIndexes, 'a prefix must cover the bucket key, and its column');
    const parts = sortIndexes.findLastIndex((index) => prefix[index] !== undefined) + 1;
    this.#demand(prefix, sortIndexes.slice(0, parts), 'a prefix cannot skip a key column, and');
    checkKeySize(this.codec, prefix, parts);
    return { prefix, parts };
  }

  #read(input: unknown, onlyKeyColumns: boolean): PartialRow {
    if (!isObject(input))
      throw new MillraceError('BAD_REQUEST', `a key must be an object, not ${describeInput(input)}`);
    const key = this.#unnamed.slice();
    for (const name of Object.keys(input)) {
      const reader = this.#readers.get(name);
      const member = input[name];
      const details = { column: name };
      if (reader === undefined) {
        throw new MillraceError(
          'COLUMN_NOT_FOUND',
          `${qualifiedName(this.codec.table)} has no column ${quoted(name)}`,
          details,
        );
      }
      if (member === undefined || (reader === null && !onlyKeyColumns)) continue;
      if (reader === null)
        throw new MillraceError('BAD_REQUEST', `column ${quoted(name)} is not part of the key`, details);
      if (member === null) throw new MillraceError('MISSING_KEY', `key column ${quoted(name)} is null`, details);
      try {
        key[reader.index] = reader.read(member);
      } catch (error) {
        throw MillraceError.from(error).within(`column ${quoted(name)}`, details);
      }
    }
    return key;
  }

  #demand(key: PartialRow, indexes: readonly number[], lead: string): void {
    for (const index of indexes) {
      if (key[index] !== undefined) continue;
      const { name } = this.codec.column(index);
      throw new MillraceError('MISSING_KEY', `${lead} ${quoted(name)} is missing`, { column: name });
    }
  }
}
