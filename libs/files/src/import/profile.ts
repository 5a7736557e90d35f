import { type DataType, ExactNumber, type Plain } from '@millrace/model';
import { type DateOrder, type Moment, plainTime, readMoment } from '../cells/dates.js';
import { type DecimalMark, isMissing, notFinite, plainNumber } from '../cells/numbers.js';

/** A value, and where it was first seen. */
export interface Witness {
  readonly place: number;
  readonly text: string;
}

/** What a column's values say about a choice between two readings. */
export class Evidence<Reading extends string> {
  /** For each reading, how many values allow only that one, and the first of them. */
  readonly only = new Map<Reading, { count: number; readonly first: Witness }>();
  /** The first value that has a different meaning under each. */
  ambiguous: Witness | undefined;

  add(readings: readonly [Reading, Reading], left: string | undefined, right: string | undefined, seen: Witness): void {
    if (left === right) return;
    if (left !== undefined && right !== undefined) this.ambiguous ??= seen;
    else {
      const reading = readings[left === undefined ? 1 : 0];
      const tally = this.only.get(reading) ?? { count: 0, first: seen };
      tally.count++;
      this.only.set(reading, tally);
    }
  }
}

const decimalDigitsMax = 38;
const plainTextCountMin = 100;
const shortInteger = /^(?:0|-?[1-9]\d{0,14})$/;
/** Codes and phone numbers, with their leading zeros, plus signs and spaces, are text. */
const inferredNumber = /^[-−]?(?!0\d)[\d.,\u00a0\u202f]+(?:[eE][+-]?\d+)?$/;

/** The narrowest type that holds some numbers with all their digits. */
class NumberRange {
  count = 0;
  #isWhole = true;
  #fitsBigint = true;
  #fitsDouble = true;
  #fitsDecimal = true;
  #wholeDigits = 15;
  #scale = 0;

  add(plain: string): void {
    this.count++;
    if (shortInteger.test(plain)) return;
    const [, whole, fraction = '', exponent] = /^-?(\d+)(?:\.(\d+))?([eE].+)?$/.exec(plain) ?? [];
    if (whole === undefined || exponent !== undefined) this.#isWhole = this.#fitsDecimal = false;
    if (whole === undefined) return;
    this.#isWhole &&= fraction === '';
    this.#fitsBigint &&= !this.#isWhole || BigInt.asIntN(64, BigInt(plain)) === BigInt(plain);
    const digits = (whole + fraction).replace(/^0+|0+$/g, '');
    const double = Math.abs(Number(plain));
    const isKept =
      digits.length <= 15 || double.toExponential(Math.min(digits.length, 100) - 1).replace(/\.|e.*/g, '') === digits;
    this.#fitsDouble &&= Number.isFinite(double) && isKept;
    this.#wholeDigits = Math.max(this.#wholeDigits, whole.length);
    this.#scale = Math.max(this.#scale, fraction.length);
  }

  get type(): DataType {
    if (this.#isWhole && this.#fitsBigint) return { kind: 'BIGINT' };
    if (!this.#isWhole && this.#fitsDouble) return { kind: 'DOUBLE' };
    const fits = this.#fitsDecimal && this.#wholeDigits + this.#scale <= decimalDigitsMax;
    return fits ? { kind: 'DECIMAL', precision: decimalDigitsMax, scale: this.#scale } : { kind: 'STRING' };
  }
}

/** What the values of one column of a file look like. */
export class Profile {
  readonly marks = new Evidence<DecimalMark>();
  readonly orders = new Evidence<DateOrder>();
  /** The first date whose year has two digits. */
  shortYear: Witness | undefined;
  readonly #numbers = { point: new NumberRange(), comma: new NumberRange() };
  readonly #counts = { all: 0, boolean: 0, moment: 0, time: 0, nested: 0, typed: 0, text: 0 };
  #hasTime = false;
  #hasZone = false;
  #fractionDigits = 0;
  /** The first value that only text can hold. */
  #firstText: Witness | undefined;

  constructor(private readonly givenOrder: DateOrder | undefined) {}

  /** Whether so much is text that more of it can change nothing. */
  get isPlainText(): boolean {
    return this.#counts.text >= plainTextCountMin && !this.spoiler;
  }

  /** The value that makes text of a column where most values are something else. */
  get spoiler(): Witness | undefined {
    return 2 * this.#counts.text < this.#counts.all ? this.#firstText : undefined;
  }

  add(value: Exclude<Plain, null>, place: number): void {
    const counts = this.#counts;
    if (typeof value === 'string') {
      this.#addText(value.trim(), place);
      return;
    }
    counts.all++;
    counts.typed++;
    if (typeof value === 'boolean') counts.boolean++;
    else if (typeof value === 'object' && !(value instanceof ExactNumber)) counts.nested++;
    else this.#addNumber(String(value));
  }

  /** The type that holds every value. In JSON, which has numbers of its own, text alone is never taken for one. */
  type(mark: DecimalMark, isCell: boolean): DataType {
    const { all, boolean, moment, time, nested, typed } = this.#counts;
    const precision = Math.ceil(this.#fractionDigits / 3) * 3;
    if (nested > 0) return { kind: 'VARIANT' };
    if (all === 0 || this.#firstText) return { kind: 'STRING' };
    if (moment === all && (this.givenOrder || !this.shortYear)) {
      return this.#hasTime ? { kind: this.#hasZone ? 'TIMESTAMP_LTZ' : 'TIMESTAMP', precision } : { kind: 'DATE' };
    }
    if (time === all && precision <= 3) return { kind: 'TIME', precision };
    if (!isCell && typed === 0) return { kind: 'STRING' };
    if (boolean === all) return { kind: 'BOOLEAN' };
    return this.#numbers[mark].count === all ? this.#numbers[mark].type : { kind: 'STRING' };
  }

  #addNumber(plain: string): void {
    this.#numbers.point.add(plain);
    this.#numbers.comma.add(plain);
  }

  #addText(text: string, place: number): void {
    if (isMissing(text)) return;
    this.#counts.all++;
    if (shortInteger.test(text) || notFinite(text)) this.#addNumber(text);
    else if (/^(true|false)$/i.test(text)) this.#counts.boolean++;
    else if (!this.#tryMoment({ text, place }) && !this.#tryNumber({ text, place })) this.#tryTime({ text, place });
  }

  #tryNumber(seen: Witness): boolean {
    const [point, comma] = [plainNumber(seen.text, 'point'), plainNumber(seen.text, 'comma')];
    this.marks.add(['point', 'comma'], point, comma, seen);
    if (!inferredNumber.test(seen.text)) return false;
    if (point !== undefined) this.#numbers.point.add(point);
    if (comma !== undefined) this.#numbers.comma.add(comma);
    return (point ?? comma) !== undefined;
  }

  #tryMoment(seen: Witness): boolean {
    const first = readMoment(seen.text, this.givenOrder ?? 'dmy');
    const isSettled = this.givenOrder !== undefined || /^\d{4}/.test(seen.text);
    const second = isSettled ? first : readMoment(seen.text, 'mdy');
    const moment: Moment | undefined = first ?? second;
    if (!moment) return false;
    this.orders.add(['dmy', 'mdy'], first?.date, second?.date, seen);
    if (moment.isShort) this.shortYear ??= seen;
    this.#counts.moment++;
    this.#hasZone ||= moment.zone !== undefined;
    if (moment.time !== undefined) this.#noteTime(moment.time);
    return true;
  }

  #tryTime(seen: Witness): void {
    const { text } = seen;
    // Without seconds it may be a score or a duration.
    const time = /^\d\d?:\d\d$/.test(text) ? undefined : plainTime(text);
    if (time === undefined) {
      this.#firstText ??= seen;
      this.#counts.text++;
    } else {
      this.#counts.time++;
      this.#noteTime(time);
    }
  }

  #noteTime(time: string): void {
    this.#hasTime = true;
    this.#fractionDigits = Math.max(this.#fractionDigits, time.length - 'hh:mm:ss.'.length);
  }
}
