import {
  type DataType,
  floorDivide,
  nanosMax,
  nanosMin,
  nanosPerMs,
  parseTimestamp,
  quoted,
  rescale,
  systemClock,
} from '@millrace/model';
import { invalid } from '../errors.js';
import { coerce } from '../expr/coerce.js';
import { fromNanos, toNanos } from '../expr/convert.js';
import { callOf, literal } from '../expr/tree.js';
import { BIGINT, DATE, familyOf, processingTime, STRING } from '../expr/typing.js';
import { timeUnitOf } from '../syntax/units.js';
import { type Civil, calendarFields, civilOf, millisOf } from './calendar.js';
import { type Behaviour, define, type FunctionDefinition, failure, memoizeLast } from './define.js';
import { formatMoment, parseMoment, type TimePattern, timePattern } from './time-patterns.js';

const second = 1_000_000_000n;
const timestamp3: DataType = { kind: 'TIMESTAMP', precision: 3 };
const defaultPattern = timePattern('yyyy-MM-dd HH:mm:ss');

const readsClock: Behaviour = {
  varies: 'clock',
  make:
    (type, _args, { clock = systemClock }) =>
    () =>
      fromNanos(type, BigInt(Math.floor(clock.now())) * nanosPerMs),
};

function fieldReader(word: string): (civil: Civil) => number {
  const name = timeUnitOf(word) ?? word.toUpperCase();
  if (Object.hasOwn(calendarFields, name)) return calendarFields[name as keyof typeof calendarFields];
  throw invalid(`cannot extract ${quoted(word)}; use ${Object.keys(calendarFields).join(', ')}`);
}

function field(names: string, unit: keyof typeof calendarFields, doc: string): FunctionDefinition {
  return define(`${names}(time DATETIME) BIGINT`, doc, {
    bind: ([time]) => callOf('EXTRACT', [literal(unit, STRING), time], BIGINT),
  });
}

/** Applies `use` to a moment that lies within the years 0000 to 9999; anything else gives NULL. */
function ifValid<T>(nanos: bigint | null | undefined, use: (nanos: bigint) => T): T | null {
  return nanos === null || nanos === undefined || nanos < nanosMin || nanos > nanosMax ? null : use(nanos);
}

function parse(text: string, pattern?: TimePattern): bigint | null | undefined {
  return pattern ? parseMoment(text, pattern) : parseTimestamp(text.trim());
}

function parsing(result: (nanos: bigint) => number | bigint): Behaviour {
  return {
    prepare: [1, timePattern],
    run: (text: string, pattern?: TimePattern) => ifValid(parse(text, pattern), result),
  };
}

/** Gives the offset from UTC, in nanoseconds, that a zone has at a moment. */
function zoneOffsets(zone: string): (nanos: bigint) => bigint {
  const offsetIn = (text: string): bigint | undefined => {
    const match = /(?:^|GMT|UTC)([+-])(\d\d?)(?::(\d\d))?(?::(\d\d))?$/.exec(text.slice(-20));
    if (!match) return undefined;
    const seconds = Number(match[2]) * 3600 + Number(match[3] ?? 0) * 60 + Number(match[4] ?? 0);
    return BigInt(match[1] === '-' ? -seconds : seconds) * second;
  };
  const fixed = zone.includes('/') ? undefined : offsetIn(zone);
  if (fixed !== undefined) return () => fixed;
  try {
    const format = new Intl.DateTimeFormat('en-US', { timeZone: zone, timeZoneName: 'longOffset' });
    return (nanos) => offsetIn(format.format(millisOf(nanos))) ?? 0n;
  } catch {
    throw failure(`unknown time zone ${quoted(zone)}`);
  }
}

const convertZone: Behaviour = {
  make: () => {
    const [sourceOf, targetOf] = [memoizeLast(zoneOffsets), memoizeLast(zoneOffsets)];
    return (local: bigint, from: string, to: string) => {
      const source = sourceOf(from);
      const utc = local - source(local - source(local));
      return ifValid(utc + targetOf(to)(utc), (nanos) => formatMoment(nanos, defaultPattern));
    };
  },
};

export const timeFunctions: readonly FunctionDefinition[] = [
  define('CURRENT_TIMESTAMP | NOW | CURRENT_ROW_TIMESTAMP() TIMESTAMP_LTZ(3)', 'The present moment.', {
    ...readsClock,
    type: () => processingTime,
  }),
  define('PROCTIME() TIMESTAMP_LTZ(3)', 'When the row is processed; for `FOR SYSTEM_TIME AS OF`.', {
    ...readsClock,
    type: () => processingTime,
  }),
  define('LOCALTIMESTAMP() TIMESTAMP(3)', 'The present moment in UTC.', readsClock),
  define('CURRENT_DATE | CURDATE() DATE', 'Today in UTC.', readsClock),
  define('CURRENT_TIME | LOCALTIME() TIME(3)', 'The time of day in UTC.', readsClock),
  define(
    'EXTRACT | DATE_PART(field CONSTANT, time DATETIME) BIGINT',
    `\`EXTRACT(field FROM time)\`, of ${Object.keys(calendarFields).join(', ')}.`,
    {
      prepare: [0, fieldReader],
      make:
        (_type, [, time]) =>
        (read: (civil: Civil) => number, value: number | bigint) =>
          BigInt(read(civilOf(toNanos(time.type, value)))),
    },
  ),
  field('YEAR', 'YEAR', 'The year.'),
  field('QUARTER', 'QUARTER', '1 to 4.'),
  field('MONTH', 'MONTH', '1 to 12.'),
  field('WEEK | WEEKOFYEAR', 'WEEK', 'The ISO week, 1 to 53.'),
  field('DAYOFYEAR', 'DOY', '1 to 366.'),
  field('DAYOFMONTH | DAY', 'DAY', '1 to 31.'),
  field('DAYOFWEEK', 'DOW', '1 for Sunday to 7 for Saturday.'),
  field('HOUR', 'HOUR', '0 to 23.'),
  field('MINUTE', 'MINUTE', '0 to 59.'),
  field('SECOND', 'SECOND', '0 to 59.'),
  define('DATE_FORMAT(time TIMESTAMP, pattern STRING) STRING', 'Formats a time by a pattern.', {
    prepare: [1, timePattern],
    run: formatMoment,
  }),
  define(
    'TO_DATE(text STRING, pattern STRING?) DATE',
    'Parses a date; NULL if the text does not match the pattern.',
    parsing((nanos) => fromNanos(DATE, nanos)),
  ),
  define('DATE(time DATE) DATE', 'The date of a timestamp or of text.', { bind: ([date]) => date }),
  define(
    'TO_TIMESTAMP(text STRING, pattern STRING?) TIMESTAMP(3)',
    'Parses a timestamp; NULL if the text does not match the pattern.',
    parsing((nanos) => fromNanos(timestamp3, nanos)),
  ),
  define(
    'TO_TIMESTAMP_LTZ(epoch BIGINT, precision INT?) TIMESTAMP_LTZ(3)',
    'Seconds (precision 0) or milliseconds (3, the default) since 1970; NULL if out of range.',
    (epoch: bigint, precision: number = 3) => {
      if (precision < 0 || precision > 9) throw failure(`the precision must be 0 to 9, not ${precision}`);
      return ifValid(rescale(epoch, precision, 9), (nanos) => fromNanos(timestamp3, nanos));
    },
  ),
  define('UNIX_TIMESTAMP(time ANY?, pattern STRING?) BIGINT', '`time`, or now, in seconds since 1970.', {
    ...parsing((nanos) => floorDivide(nanos, second)),
    bind: ([time = callOf('CURRENT_TIMESTAMP', [], processingTime), ...rest]) => {
      if (familyOf(time.type) === 'moment') return callOf('EXTRACT', [literal('EPOCH', STRING), time], BIGINT);
      return callOf('UNIX_TIMESTAMP', [coerce(time, STRING), ...rest], BIGINT);
    },
  }),
  define('FROM_UNIXTIME(seconds BIGINT, pattern STRING?) STRING', 'Formats seconds since 1970 as a time.', {
    prepare: [1, timePattern],
    run: (seconds: bigint, pattern: TimePattern = defaultPattern) =>
      ifValid(seconds * second, (nanos) => formatMoment(nanos, pattern)),
  }),
  define(
    'CONVERT_TZ(time TIMESTAMP, from STRING, to STRING) STRING',
    'Moves a local time between zones such as `UTC`, `GMT+08:00` and `Europe/Oslo`.',
    convertZone,
  ),
];
