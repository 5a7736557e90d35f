import { parseDecimal, quoted, rangeChecker } from '@millrace/model';
import { invalid } from '../errors.js';
import { assign, mismatch } from '../expr/coerce.js';
import { textOf } from '../expr/to-text.js';
import { literal } from '../expr/tree.js';
import { BIGINT, describeType, familyOf } from '../expr/typing.js';
import { intervalOf } from '../functions/time-arithmetic.js';
import type { Expr } from '../plan.js';
import { monthsPerUnit, nanosPerUnit } from '../syntax/units.js';

const ladders = [
  ['YEAR', 'MONTH'],
  ['DAY', 'HOUR', 'MINUTE', 'SECOND'],
];

/** `INTERVAL amount unit [TO toUnit]`. */
export function bindInterval(amount: Expr, unit: string, toUnit?: string): Expr {
  const isConstant = amount.kind === 'literal' && ['text', 'number'].includes(familyOf(amount.type));
  if (isConstant && amount.value !== null)
    return constantInterval(textOf(amount.type, amount.value).trim(), unit, toUnit);
  const count = toUnit === undefined ? assign(amount, BIGINT) : undefined;
  if (!count)
    throw mismatch(`the amount of an INTERVAL must be an integer or constant text, not ${describeType(amount.type)}`);
  return intervalOf(count, unit);
}

function unitsOf(unit: string, toUnit: string | undefined): string[] {
  if (toUnit === undefined) return [unit];
  const ladder = ladders.find((units) => units.includes(unit) && units.indexOf(toUnit) > units.indexOf(unit));
  if (!ladder) throw invalid(`there is no INTERVAL from ${unit} TO ${toUnit}`);
  return ladder.slice(ladder.indexOf(unit), ladder.indexOf(toUnit) + 1);
}

function constantInterval(text: string, unit: string, toUnit: string | undefined): Expr {
  const units = unitsOf(unit, toUnit);
  const parts = text.replace(/^[+-]/, '').split(/[ :-]/, units.length + 1);
  const sizes = monthsPerUnit.has(unit) ? monthsPerUnit : nanosPerUnit;
  const isAmount = (part: string, index: number): boolean =>
    (units[index] === 'SECOND' ? /^\d{1,19}(\.\d{1,9})?$/ : /^\d{1,19}$/).test(part);
  if (parts.length !== units.length || !parts.every(isAmount)) {
    throw invalid(`${quoted(text)} is no INTERVAL of ${toUnit ? `${unit} TO ${toUnit}` : unit}`);
  }
  const billionths = units.map((name, index) => (parseDecimal(parts[index] ?? '', 9) ?? 0n) * (sizes.get(name) ?? 0n));
  const total =
    billionths.reduce((sum, part) => sum + part) / (text.startsWith('-') ? -1_000_000_000n : 1_000_000_000n);
  const { type } = intervalOf(literal(0n, BIGINT), units.at(-1) as string);
  return literal(rangeChecker(BIGINT)(total), type);
}
