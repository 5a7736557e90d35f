import {
  type DataType,
  ExactNumber,
  type IngestSettings,
  isObject,
  isScalar,
  isText,
  MillraceError,
  parseJson,
} from '@millrace/model';

/** A source row by column name, with its values as the format encodes them. */
export type Image = Readonly<Record<string, unknown>>;

/** What a `decode` gives for a value that the source left out of its event. */
export const unavailable = Symbol('unavailable');

/** What happened to one row of a source table. */
export interface RowChange {
  readonly kind: 'insert' | 'update' | 'delete';
  readonly before: Image | undefined;
  readonly after: Image | undefined;
  /** Turns a value that is not null into what a plain row would hold for a column of `type`. */
  decode(name: string, value: unknown, type: DataType): unknown;
}

export interface EventFormat {
  /** Whether an object has the members that mark this format. */
  recognizes(event: Image): boolean;
  /** Events of one row each that together say the same. */
  split(event: unknown): unknown[];
  /** The name of the source table, outermost part first, as far as the event gives it. */
  sourceOf(event: unknown): unknown[];
  /** Reads one of the events that `split` gave. Undefined for one that changes no row. */
  changeOf(event: unknown, settings: IngestSettings): RowChange | undefined;
}

export function malformed(format: string, fault: string): MillraceError {
  return new MillraceError('BAD_REQUEST', `not a ${format} change event: ${fault}`);
}

export function wholeTableChange(what: string): MillraceError {
  return new MillraceError(
    'UNSUPPORTED',
    `the source table was ${what}, which an event cannot do; delete the rows by SQL`,
  );
}

export function objectOrNothing(value: unknown): Image | undefined {
  return isObject(value) ? value : undefined;
}

/** Databases send JSON as text and booleans as numbers, and any of their values may go to a text column. */
export function adapt(value: unknown, type: DataType): unknown {
  if (typeof value === 'string' && !isScalar(type)) return parseJson(value);
  if (typeof value === 'object' && !(value instanceof ExactNumber)) return value;
  const text = String(value);
  if (type.kind === 'BOOLEAN' && /^(-?\d+|true|false)$/.test(text)) return text !== '0' && text !== 'false';
  return isText(type) ? text : value;
}
