import type { TableName } from '@millrace/model';
import type { Cell } from './protocol.js';

export const isNumeric = (type: string): boolean => /^(TINYINT|SMALLINT|INT|BIGINT|FLOAT|DOUBLE|DECIMAL)\b/.test(type);

export const fullName = ({ database, name }: TableName): string => `${database}.${name}`;

/** Groups the digits of a number's text, and changes none of them. */
export function grouped(value: Cell | number | undefined): string {
  return String(value ?? '–').replace(/^-?\d+/, (whole) => whole.replace(/\B(?=(\d{3})+$)/g, ','));
}

export const counted = (count: number, noun: string): string => `${grouped(count)} ${noun}${count === 1 ? '' : 's'}`;

const compactFormat = new Intl.NumberFormat('en', { notation: 'compact', maximumSignificantDigits: 4 });
export const compact = (value: number): string => compactFormat.format(value);

export function rate(perSecond: number | undefined): string {
  if (perSecond === undefined) return '–/s';
  return `${compact(Number(perSecond.toFixed(perSecond < 10 ? 1 : 0)))}/s`;
}

export function bytes(size: number): string {
  const power = Math.min(4, Math.floor(Math.log2(Math.max(1, size)) / 10));
  return `${(size / 1024 ** power).toFixed(power === 0 ? 0 : 1)} ${['B', 'KiB', 'MiB', 'GiB', 'TiB'][power]}`;
}

export function duration(seconds: number): string {
  if (seconds < 120) return `${seconds} s`;
  if (seconds < 7200) return `${Math.floor(seconds / 60)} min`;
  return seconds < 172_800 ? `${Math.floor(seconds / 3600)} h` : `${Math.floor(seconds / 86_400)} days`;
}

export const sum = (values: readonly number[]): number => values.reduce((total, value) => total + value, 0);
