import {
  type DataType,
  MillraceError,
  outOfRange,
  parseDate,
  parseDecimal,
  parseTime,
  parseTimestamp,
  quoted,
  rangeChecker,
} from '@millrace/model';
import type { LiteralExpr } from '../plan.js';
import { literal } from './tree.js';
import { BIGINT, BYTES, DATE, DOUBLE, INT } from './typing.js';

const numberText = /^[+-]?(?=\.?\d)(\d*)(?:\.(\d*))?([eE][+-]?\d+)?$/;

export function isNumberText(text: string): boolean {
  return numberText.test(text);
}

/** INT or BIGINT where the digits fit; DECIMAL with a point; DOUBLE with an exponent. */
export function numberLiteral(text: string): LiteralExpr {
  const [, whole = '', fraction, exponent] = numberText.exec(text) ?? [];
  const scale = fraction?.length ?? 0;
  const precision = Math.max(1, whole.replace(/^0+/, '').length + scale);
  if (exponent !== undefined || precision > 38) {
    if (!Number.isFinite(Number(text))) throw outOfRange(text, DOUBLE);
    return literal(Number(text), DOUBLE);
  }
  const value = parseDecimal(text, scale);
  if (value === undefined) throw outOfRange(text, DOUBLE);
  if (fraction === undefined && BigInt.asIntN(32, value) === value) return literal(Number(value), INT);
  if (fraction === undefined && BigInt.asIntN(64, value) === value) return literal(value, BIGINT);
  return literal(value, { kind: 'DECIMAL', precision, scale });
}

export function hexLiteral(text: string): LiteralExpr {
  if (text.length % 2 === 0 && !/[^\da-fA-F]/.test(text)) return literal(Buffer.from(text, 'hex'), BYTES);
  throw new MillraceError('SQL_SYNTAX', `${quoted(text)} is not pairs of hexadecimal digits`);
}

const temporalParsers = { date: parseDate, time: parseTime, timestamp: parseTimestamp };

/** The precision is the number of digits after the point. */
export function temporalLiteral(kind: 'date' | 'time' | 'timestamp', text: string): LiteralExpr {
  const value = temporalParsers[kind](text.trim());
  if (value === undefined) throw new MillraceError('TYPE_MISMATCH', `${quoted(text)} is no ${kind.toUpperCase()}`);
  const precision = /\.(\d+)/.exec(text)?.[1]?.length ?? 0;
  const type: DataType = kind === 'date' ? DATE : { kind: kind === 'time' ? 'TIME' : 'TIMESTAMP', precision };
  return literal(rangeChecker(type)(value), type);
}
