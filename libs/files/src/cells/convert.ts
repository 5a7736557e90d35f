import {
  type DataType,
  ExactNumber,
  isBinary,
  isInteger,
  isNumeric,
  isText,
  isTimestamp,
  MillraceError,
  type Plain,
  parseDecimal,
  parseJson,
  quoted,
} from '@millrace/model';
import { cellText } from '../write/text.js';
import { type DateNumbers, type DateOrder, plainTime, readMoment, timestampOfNumber } from './dates.js';
import { type DecimalMark, isMissing, notFinite, plainNumber } from './numbers.js';

/** How one column spells what can be spelt in several ways. */
export interface Spelling {
  readonly decimal: DecimalMark;
  readonly dateOrder: DateOrder;
  readonly dateNumbers: DateNumbers | undefined;
}

/** Gives a file's value the form that its column accepts. What it cannot read it leaves for the column to refuse. */
export type Converter = (value: Exclude<Plain, null>) => Plain;

const booleans = new Map([
  ...['true', 't', 'yes', 'y', '1'].map((word) => [word, true] as const),
  ...['false', 'f', 'no', 'n', '0'].map((word) => [word, false] as const),
]);

/** `isCell` is set for delimited files, where every value is text and nested ones are JSON. */
export function converterOf(type: DataType, spelling: Spelling, isCell: boolean): Converter {
  if (isText(type)) return (value) => (value instanceof Uint8Array ? value : cellText(value));
  if (type.kind === 'VARIANT') return (value) => (isCell ? variantOf(value as string) : value);
  // Empty text is no bytes, and `null` is base64 too.
  if (isBinary(type))
    return (value) => (isCell && (value as string).startsWith('[') ? parseJson(value as string) : value);
  const read = textReader(type, spelling);
  const readsNumbers = type.kind === 'BOOLEAN' || type.kind === 'DATE' || (isTimestamp(type) && !!spelling.dateNumbers);
  return (value) => {
    const isNumber = typeof value === 'number' || typeof value === 'bigint' || value instanceof ExactNumber;
    if (typeof value !== 'string' && !(isNumber && readsNumbers)) return value;
    const text = String(value).trim();
    return isMissing(text) ? null : (read(text) ?? value);
  };
}

function variantOf(text: string): Plain {
  try {
    return parseJson(text);
  } catch (error) {
    if (/^\s*[[{]/.test(text)) throw error;
    return text;
  }
}

function textReader(type: DataType, spelling: Spelling): (text: string) => Plain | undefined {
  if (isInteger(type)) return (text) => (/^-?\d{1,15}$/.test(text) ? Number(text) : integerOf(text, spelling.decimal));
  if (isNumeric(type)) return (text) => plainNumber(text, spelling.decimal) ?? notFinite(text);
  if (type.kind === 'BOOLEAN') return (text) => booleans.get(text.toLowerCase());
  if (type.kind === 'TIME') return plainTime;
  if (isTimestamp(type)) return (text) => timestampOf(text, spelling);
  // A date with a time of day would lose it, so only midnight passes.
  if (type.kind === 'DATE') return (text) => timestampOf(text, spelling)?.replace(/ 00:00:00(\.0+)?Z?$/, '');
  return parseJson;
}

function integerOf(text: string, mark: DecimalMark): string | undefined {
  const plain = plainNumber(text, mark);
  const [, fraction = '', exponent] = /(?:\.(\d+))?[eE](.+)$/.exec(plain ?? '') ?? [];
  if (plain === undefined || exponent === undefined) return plain;
  if (Number(exponent) < fraction.replace(/0+$/, '').length) return undefined;
  // Spreadsheets save long ids as 1.23457E+15, and the digits that they drop are gone.
  if (fraction.length >= 4 && Number(exponent) >= 11 && Number(exponent) > fraction.length) {
    throw new MillraceError('TYPE_MISMATCH', `${quoted(text)} has lost digits; save the column as text`);
  }
  return String(parseDecimal(plain, 0));
}

function timestampOf(text: string, { dateOrder, dateNumbers, decimal }: Spelling): string | undefined {
  const moment = readMoment(text, dateOrder) ?? (dateNumbers ? undefined : readMoment(withHyphens(text), dateOrder));
  if (moment) return moment.time === undefined ? moment.date : `${moment.date} ${moment.time}${moment.zone ?? ''}`;
  const number = plainNumber(text, decimal);
  const kind = dateNumbers ?? (isClearDateNumber(text) ? 'millis' : undefined);
  if (number === undefined || kind !== undefined) return number && kind && timestampOfNumber(number, kind);
  const choices = "serial (a spreadsheet's days), seconds or millis (since 1970)";
  throw new MillraceError('TYPE_MISMATCH', `${quoted(text)} is a number, not a date; pass --date-numbers ${choices}`);
}

function withHyphens(text: string): string {
  return text.replace(/^((?:19|20)\d\d)(\d\d)(\d\d)$/, '$1-$2-$3');
}

/** As seconds, twelve digits would be thousands of years away. */
function isClearDateNumber(text: string): boolean {
  return /^-?\d{12,13}$/.test(text);
}
