import {
  boundingFields,
  currentSchema,
  describeInput,
  didYouMean,
  isObject,
  type Members,
  MillraceError,
  nullable,
  quoted,
  sequenceColumns,
  type TableDefinition,
  type Value,
  type ValueReader,
  valueReader,
  type Write,
  WriteOp,
} from '@millrace/model';
import { ColumnRoles } from './column-roles.js';
import { checkOp } from './retraction.js';
import { createWriteChecker, readOnly } from './write-checker.js';

const hasOwn = Object.prototype.hasOwnProperty;

interface Slot {
  readonly name: string;
  readonly index: number;
  readonly isAddress: boolean;
  readonly isSequence: boolean;
  readonly read: ValueReader;
}

function columnReader(roles: ColumnRoles, index: number): ValueReader {
  // The checker decides about NULL, which depends on the engine and the operation.
  const read = valueReader(nullable(roles.column(index).type));
  const format = roles.bitmaps.find((bitmap) => bitmap.index === index)?.format;
  if (index === roles.autoIncrement) return () => null;
  return format ? (input) => (Array.isArray(input) ? format.build(input) : read(input)) : read;
}

/**
 * Returns a function that turns a user's object, by column name, into a write, with every check that needs no stored
 * row. A delete reads only the key and the sequences. A partial delete reads the key, and which other columns are named.
 */
export function createWriteReader(table: TableDefinition): (input: unknown, op: WriteOp) => Write {
  const roles = new ColumnRoles(table);
  const check = createWriteChecker(table);
  const sequences = roles.indexes(sequenceColumns(table));
  const slots = new Map<string, Slot>(
    roles.columns.map(({ name }, index) => [
      name,
      {
        name,
        index,
        isAddress: roles.address.includes(index),
        isSequence: sequences.includes(index),
        read: columnReader(roles, index),
      },
    ]),
  );
  /** The order in which the last row named its columns, which the next most likely keeps. */
  const lastSlots: Slot[] = [];
  const computed = new Set(table.computed.map(({ name }) => name));
  const unnamed: (Value | undefined)[] = roles.columns.map(() => undefined);

  const suggest = suggester([...slots.keys()]);

  function checkUnstored(name: string, op: WriteOp): void {
    if (!computed.has(name)) {
      const message = `there is no column ${quoted(name)}${suggest(name)}`;
      throw new MillraceError('COLUMN_NOT_FOUND', message, { column: name });
    }
    if (op !== WriteOp.delete) throw readOnly(name, 'computed');
  }

  return boundingFields(currentSchema(table), (input: unknown, op: WriteOp) => {
    if (op !== WriteOp.upsert) checkOp(table, op);
    if (!isObject(input)) {
      const got = input instanceof Map ? 'a Map' : describeInput(input);
      throw new MillraceError('BAD_REQUEST', `a row must be an object by column name, got ${got}`);
    }
    const row = unnamed.slice();
    const readsValues = op !== WriteOp.delete && op !== WriteOp.clear;
    let place = 0;
    // V8 reads a member by its place, and drops the check of ownership, only in a loop of exactly this form.
    for (const name in input) {
      if (!hasOwn.call(input, name)) continue;
      const member = input[name];
      if (member === undefined) continue;
      const slot = lastSlots[place]?.name === name ? lastSlots[place] : slots.get(name);
      if (slot) lastSlots[place++] = slot;
      if (slot === undefined) checkUnstored(name, op);
      else if (readsValues || slot.isAddress) row[slot.index] = readSlot(roles, slot, member);
      else if (op === WriteOp.clear) row[slot.index] = null;
      else if (slot.isSequence) row[slot.index] = readSlot(roles, slot, member);
    }
    const write = { op, row };
    check(write);
    return write;
  });
}

/** As `createWriteReader`, for the upsert of a row whose members stand at their columns' indexes. It takes the array over. */
export function createMembersReader(table: TableDefinition): (members: Members) => Write {
  const roles = new ColumnRoles(table);
  const check = createWriteChecker(table);
  const slots = roles.columns.map((_, index) => ({ index, read: columnReader(roles, index) }));
  return boundingFields(currentSchema(table), (members: Members) => {
    const row = members as (Value | undefined)[];
    for (let index = 0; index < slots.length; index++) {
      const member = members[index];
      if (member !== undefined) row[index] = readSlot(roles, slots[index] as Slot, member);
    }
    const write = { op: WriteOp.upsert, row };
    check(write);
    return write;
  });
}

/** Each suggestion looks at every column, so a flood of unknown names gets only so many in a second. */
const suggestionsPerSecondMax = 16;

function suggester(columns: readonly string[]): (name: string) => string {
  const recent = new Map<string, string>();
  let since = 0;
  return (name) => {
    if (performance.now() - since > 1000) {
      recent.clear();
      since = performance.now();
    }
    if (!recent.has(name) && recent.size < suggestionsPerSecondMax) recent.set(name, didYouMean(name, columns));
    return recent.get(name) ?? '';
  };
}

function readSlot(roles: ColumnRoles, slot: Pick<Slot, 'index' | 'read'>, member: unknown): Value {
  try {
    return slot.read(member);
  } catch (error) {
    throw roles.blame(slot.index, error);
  }
}
