import { type Documented, groups } from '../functions/built-ins.js';
import { sqlLimits } from '../limits.js';

const introduction = `<!-- Generated from libs/sql/src. To rewrite it: MILLRACE_UPDATE_DOCS=1 node --import tsx --test libs/sql/src/functions/reference.test.ts -->

# SQL functions

The names of functions ignore case. A NULL argument gives NULL, unless the description says otherwise. Division by zero, a
cast that fails, and an overflow of any type but FLOAT and DOUBLE are errors. The time zone is always UTC. † marks a function
that is not deterministic. Operators such as \`=\` and \`IS NULL\` are listed like functions, but you write them as usual in SQL.

| In a signature | Meaning |
|---|---|
| \`[x]\`, \`x...\` | An optional argument, and one that may be repeated |
| T | Any type. All arguments marked T are converted to the narrowest type that holds each of them. |
| STRING, BYTES | Text, or bytes. Any other scalar is converted to a STRING, and text is converted to BYTES. |
| NUMBER | Any integer, FLOAT, DOUBLE or DECIMAL |
| TIMESTAMP, DATETIME | A DATE, a timestamp of any precision, or text that holds one of those. DATETIME also takes a TIME. |
| INTERVAL | For example \`INTERVAL '90' MINUTE\`, \`INTERVAL n DAY\` or \`INTERVAL '1 02:30' DAY TO MINUTE\`. A column cannot have this type. |
| CONSTANT | A string literal |
| same, as time | The result has the type of the first argument, or of the argument \`time\`. |

## Casts

\`CAST(value AS type)\` fails for a value that cannot be converted. \`TRY_CAST\` gives NULL instead.

| Cast | Rule |
|---|---|
| A number to another number | A cast to an integer drops the fraction. A cast to a DECIMAL rounds half up. |
| Between a number and BOOLEAN | Zero is FALSE, and any other number is TRUE. |
| Anything to text | The text is as in Flink: \`TRUE\`, \`1.0E7\`, \`[1, 2]\`, \`{a=1}\`. Bytes are read as UTF-8. The result is cut to the type's length, and never padded. |
| Text to any scalar | White space around the text is ignored. |
| Between DATE or TIME and a timestamp | Digits beyond the precision of the new type are dropped. |
| An ARRAY, MAP or ROW to another | Each part is cast. The fields of a ROW are matched by position. |
| Between VARIANT and anything | A JSON null becomes NULL. |

Some conversions need no CAST: between numbers, except from a fraction to an integer; from text to a date or a time; and between
DATE and timestamps. Without a CAST, text that is too long for its column is an error. DECIMAL arithmetic has Flink's result types.
`;

const notes = new Map([
  [
    'Patterns',
    `Regular expressions have RE2's syntax, without back-references or look-around, and at most ${sqlLimits.patternCharsMax} characters.`,
  ],
  [
    'Text',
    `Lengths and positions count characters. No function returns more than ${sqlLimits.valueLengthMax} characters or bytes.`,
  ],
  [
    'Dates and times',
    "Patterns use Java's letters `y u Y Q M w D d E a H h m s S X Z`, with literal text in single quotes. The default is\n" +
      '`yyyy-MM-dd HH:mm:ss`. Functions whose names start with CURRENT_ or LOCAL need no parentheses.',
  ],
  ['JSON and VARIANT', "A path is `$` followed by `.name`, `['name']` or `[index]` from 0, without wildcards."],
  ['Bitmaps', 'A bitmap is BYTES in the portable 32-bit Roaring format, as an `rbm32` column holds it.'],
  [
    'Aggregates',
    'Aggregates skip NULLs, and give NULL for no rows, except that counts give 0. Each takes `DISTINCT`, `FILTER (WHERE ...)`, and\n' +
      '`ORDER BY` after its arguments. `GROUPING(key, ...)`, or `GROUPING_ID`, returns an integer with one bit for each key. The bit is set if the grouping set of the row omits that key.',
  ],
  [
    'Window functions',
    'These functions, and every aggregate, take `OVER ([PARTITION BY ...] [ORDER BY ...] [ROWS or RANGE ...])`. NULL sorts lowest.',
  ],
]);

function tableRow({ signature: { names, parameters, result }, doc, varies }: Documented): string {
  const [name, ...aliases] = names;
  const list = parameters.map(({ name, type, optional, repeats }) => {
    const text = `${name} ${type}${repeats ? '...' : ''}`;
    return optional ? `[${text}]` : text;
  });
  const also = aliases.length > 0 ? ` Also ${aliases.map((alias) => `\`${alias}\``).join(', ')}.` : '';
  const cells = [`\`${name}(${list.join(', ')})\`${varies ? ' †' : ''}`, result.replaceAll('<', '\\<'), doc + also];
  return `| ${cells.map((cell) => cell.replaceAll('|', '\\|')).join(' | ')} |`;
}

/** The text of docs/sql-functions.md. */
export function functionReference(): string {
  const sections = groups.map(([heading, members]) => {
    const table = ['| Function | Result | Description |', '|---|---|---|', ...members.map(tableRow)].join('\n');
    return [`## ${heading}`, notes.get(heading) ?? [], table].flat().join('\n\n');
  });
  return `${introduction}\n${sections.join('\n\n')}\n`;
}
