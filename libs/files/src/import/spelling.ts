import { type DataType, isInteger, isNumeric, isTimestamp, MillraceError, quoted } from '@millrace/model';
import type { Spelling } from '../cells/convert.js';
import type { DateNumbers, DateOrder } from '../cells/dates.js';
import type { DecimalMark } from '../cells/numbers.js';
import type { Evidence, Profile, Witness } from './profile.js';

export interface SpellingOptions {
  readonly decimal?: DecimalMark | undefined;
  readonly dateOrder?: DateOrder | undefined;
  readonly dateNumbers?: DateNumbers | undefined;
}

export interface ProfiledColumn {
  readonly name: string;
  readonly type: DataType;
  readonly profile: Profile;
}

const isDated = (type: DataType): boolean => type.kind === 'DATE' || isTimestamp(type);

/** The reading that most of the telling values have. */
export function favoured<Reading extends string>({ only }: Evidence<Reading>): Reading | undefined {
  return [...only].sort(([, left], [, right]) => right.count - left.count)[0]?.[0];
}

function unanimous<Reading extends string>(all: readonly Evidence<Reading>[]): Reading | undefined {
  const readings = new Set(all.flatMap(({ only }) => [...only.keys()]));
  return readings.size === 1 ? [...readings][0] : undefined;
}

/**
 * Settles how columns spell numbers and dates: by the options, else by a column's own values, else by those of its
 * neighbours. Where none of them tells and it matters, it throws an error that names the value and the flag.
 */
export class Speller {
  readonly #fileMark: DecimalMark | undefined;
  readonly #fileOrder: DateOrder | undefined;

  constructor(
    private readonly file: { readonly name: string; readonly delimiter: string | undefined },
    private readonly options: SpellingOptions,
    columns: readonly ProfiledColumn[],
  ) {
    this.#fileMark = unanimous(columns.filter(({ type }) => isNumeric(type)).map(({ profile }) => profile.marks));
    this.#fileOrder = unanimous(columns.filter(({ type }) => isDated(type)).map(({ profile }) => profile.orders));
  }

  /** `isDeclared` is set when the type is a table's, and not one inferred from these very values. */
  spellingOf(column: ProfiledColumn, isDeclared: boolean): Spelling {
    const { decimal, dateOrder, dateNumbers } = this.options;
    return {
      decimal: decimal ?? this.#markOf(column, isDeclared),
      dateOrder: dateOrder ?? (isDated(column.type) ? this.#orderOf(column) : 'dmy'),
      dateNumbers,
    };
  }

  #markOf({ name, type, profile }: ProfiledColumn, isDeclared: boolean): DecimalMark {
    const { ambiguous } = profile.marks;
    const mark = favoured(profile.marks) ?? this.#fileMark;
    if (mark || !ambiguous || !isNumeric(type)) return mark ?? 'point';
    // Files part their cells with semicolons where the comma is taken by numbers, so only there is 1.234 in doubt.
    const isPlain = ambiguous.text.includes(',') ? isDeclared && isInteger(type) : this.file.delimiter !== ';';
    if (isPlain) return 'point';
    throw this.#doubt(name, ambiguous, 'may have a decimal mark or thousands; pass --decimal point or --decimal comma');
  }

  #orderOf({ name, profile: { orders, shortYear } }: ProfiledColumn): DateOrder {
    const [dayFirst, monthFirst] = [orders.only.get('dmy'), orders.only.get('mdy')];
    const order = (dayFirst && monthFirst ? undefined : favoured(orders)) ?? this.#fileOrder;
    if (shortYear && order !== 'mdy') {
      throw this.#doubt(name, shortYear, 'has a year of two digits, at either end; pass --date-order dmy, mdy or ymd');
    }
    const fix = 'pass --date-order dmy or --date-order mdy';
    if (dayFirst && monthFirst) {
      const other = `${quoted(monthFirst.first.text)} on line ${monthFirst.first.place}`;
      throw this.#doubt(name, dayFirst.first, `has its day first, and ${other} its month; ${fix}`);
    }
    // Where dates are written with points, the day comes first.
    if (order || !orders.ambiguous || /^\d+\./.test(orders.ambiguous.text)) return order ?? 'dmy';
    throw this.#doubt(name, orders.ambiguous, `may have its day or its month first; ${fix}`);
  }

  #doubt(column: string, { place, text }: Witness, why: string): MillraceError {
    const where = `${this.file.name}, line ${place}, column ${quoted(column)}`;
    return new MillraceError('UNKNOWN_FORMAT', `${where}: ${quoted(text)} ${why}`, { column });
  }
}
