import {
  boundingFields,
  currentSchema,
  describeInput,
  didYouMean,
  isObject,
  longNumberMax,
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

/** The input that a column takes as it is, with no call of its reader. */
const [noInput, int32Input, longInput, numberInput, textInput] = [0, 1, 2, 3, 4];

interface Slot {
  readonly name: string;
  readonly index: number;
  readonly isAddress: boolean;
  readonly isSequence: boolean;
  readonly takes: number;
  readonly read: ValueReader;
}

/** Each makes every check that needs no stored row. Their writes are only to be encoded. */
export interface WriteReader {
  /**
   * Turns a user's object, by column name, into a write. A delete reads only the key and the sequences. A partial delete
   * reads the key, and which other columns are named.
   */
  read(input: unknown, op: WriteOp): Write;
  /** For the upsert of a row whose members stand at their columns' indexes. It takes the array over. */
  readMembers(members: Members): Write;
}

function inputTakenBy(roles: ColumnRoles, index: number): number {
  const { id, type } = roles.column(index);
  const isRouted = roles.address.includes(index) || roles.table.settings.bucketKey.includes(id);
  if (index === roles.autoIncrement) return noInput;
  if (type.kind === 'INT') return int32Input;
  if (type.kind === 'BIGINT') return isRouted ? noInput : longInput;
  if (type.kind === 'DOUBLE') return numberInput;
  return type.kind === 'STRING' && type.length === undefined ? textInput : noInput;
}

function columnReader(roles: ColumnRoles, index: number): ValueReader {
  // The checker decides about NULL, which depends on the engine and the operation.
  const read = valueReader(nullable(roles.column(index).type));
  const format = roles.bitmaps.find((bitmap) => bitmap.index === index)?.format;
  if (index === roles.autoIncrement) return () => null;
  return format ? (input) => (Array.isArray(input) ? format.build(input) : read(input)) : read;
}

export function createWriteReader(table: TableDefinition): WriteReader {
  const roles = new ColumnRoles(table);
  const check = createWriteChecker(table);
  const sequences = roles.indexes(sequenceColumns(table));
  const inOrder = roles.columns.map(
    ({ name }, index): Slot => ({
      name,
      index,
      isAddress: roles.address.includes(index),
      isSequence: sequences.includes(index),
      takes: inputTakenBy(roles, index),
      read: columnReader(roles, index),
    }),
  );
  const slots = new Map(inOrder.map((slot) => [slot.name, slot]));
  /** The order in which the last row named its columns, which the next most likely keeps. */
  const lastSlots: Slot[] = [];
  /** As the objects spell them. V8 compares two such names by their addresses, and a column's by its characters. */
  const lastNames: string[] = [];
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

  function read(input: unknown, op: WriteOp): Write {
    if (op !== WriteOp.upsert) checkOp(table, op);
    if (!isObject(input)) {
      const got = input instanceof Map ? 'a Map' : describeInput(input);
      throw new MillraceError('BAD_REQUEST', `a row must be an object by column name, got ${got}`);
    }
    const row = unnamed.slice();
    const readsValues = op !== WriteOp.delete && op !== WriteOp.clear;
    let place = 0;
    // On a wide row this takes less than half the time of reading each member by its name.
    const names = Object.keys(input);
    const members = Object.values(input);
    if (members.length !== names.length) throw new MillraceError('BAD_REQUEST', 'the row changed while it was read');
    for (let at = 0; at < names.length; at++) {
      const name = names[at] as string;
      const member = members[at];
      if (member === undefined) continue;
      let slot = lastSlots[place];
      if (place >= lastNames.length || lastNames[place] !== name) {
        slot = slots.get(name);
        if (slot) [lastSlots[place], lastNames[place]] = [slot, name];
      }
      if (slot) place++;
      if (slot === undefined) checkUnstored(name, op);
      else if (readsValues || slot.isAddress) row[slot.index] = readSlot(roles, slot, member);
      else if (op === WriteOp.clear) row[slot.index] = null;
      else if (slot.isSequence) row[slot.index] = readSlot(roles, slot, member);
    }
    const write = { op, row };
    check(write);
    return write;
  }

  function readMembers(members: Members): Write {
    const row = members as (Value | undefined)[];
    for (let index = 0; index < inOrder.length; index++) {
      const member = members[index];
      if (member !== undefined) row[index] = readSlot(roles, inOrder[index] as Slot, member);
    }
    const write = { op: WriteOp.upsert, row };
    check(write);
    return write;
  }

  const schema = currentSchema(table);
  return { read: boundingFields(schema, read), readMembers: boundingFields(schema, readMembers) };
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

function readSlot(roles: ColumnRoles, slot: Slot, member: unknown): Value {
  const { takes } = slot;
  if (typeof member === 'number') {
    if (takes === numberInput) return member;
    if ((takes === int32Input || takes === longInput) && (member | 0) === member) return member | 0;
    if (takes === longInput && Number.isInteger(member) && Math.abs(member) <= longNumberMax) return member;
  } else if (takes === textInput && typeof member === 'string' && member.isWellFormed()) return member;
  return converted(roles, slot, member);
}

function converted(roles: ColumnRoles, slot: Slot, member: unknown): Value {
  try {
    return slot.read(member);
  } catch (error) {
    throw roles.blame(slot.index, error);
  }
}
