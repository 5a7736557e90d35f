import { aggregateFunctions } from '../aggregates/registry.js';
import { windowFunctions } from '../aggregates/windows.js';
import { sqlLimits } from '../limits.js';
import { functionGroups } from './registry.js';
import type { Signature } from './signature.js';

interface Documented {
  readonly signature: Signature;
  readonly doc: string;
  readonly varies?: string;
}

const groups: readonly (readonly [string, readonly Documented[]])[] = [
  ...functionGroups,
  ['Aggregates', aggregateFunctions],
  ['Window functions', windowFunctions],
];

/** The names that SHOW FUNCTIONS lists, sorted. Operators are left out. */
export function builtInFunctionNames(): string[] {
  const names = groups.flatMap(([, members]) => members.flatMap(({ signature }) => signature.names));
  const operators = new Set(['AND', 'OR', 'NOT', 'IN', 'BETWEEN', 'LIKE', 'ILIKE']);
  return [...names, 'GROUPING', 'GROUPING_ID'].filter((name) => /^\w+$/.test(name) && !operators.has(name)).sort();
}

const introduction = `# SQL functions

Names of functions ignore case. A NULL argument gives NULL unless the description says otherwise. Division by zero, a cast
that fails, and overflow of any type but FLOAT and DOUBLE are errors. The session time zone is UTC. † marks a function
that is not deterministic.

This page is generated from the declarations in \`libs/sql/src/functions\`. To refresh it, run
\`MILLRACE_UPDATE_DOCS=1 node --import tsx --test libs/sql/src/functions/reference.test.ts\`.

| In a signature | Means |
|---|---|
| \`[x]\`, \`x...\` | Optional; repeated |
| T | One type for all such arguments: the narrowest that holds each |
| STRING, BYTES | Other scalars convert to STRING, and text to BYTES |
| NUMBER | Any integer, FLOAT, DOUBLE or DECIMAL |
| DATETIME, TIMESTAMP | A DATE or a timestamp of any precision, or text that spells one. DATETIME also takes a TIME |
| INTERVAL | \`INTERVAL '90' MINUTE\`, \`INTERVAL n DAY\`, \`INTERVAL '1 02:30' DAY TO MINUTE\`. Not a type for a column |
| CONSTANT | Constant text |
| same | The result has the type of the first argument |

## Casts

\`CAST(value AS type)\` fails for a value that does not convert, where \`TRY_CAST\` gives NULL.

| From | To | Rule |
|---|---|---|
| Number | Number | Truncates to an integer; rounds half up to a DECIMAL |
| Number, BOOLEAN | BOOLEAN, number | Zero is FALSE |
| Anything | Text | As Flink prints it: \`TRUE\`, \`1.0E7\`, \`[1, 2]\`, \`{a=1}\`. Bytes are read as UTF-8. Cut to the length, never padded |
| Text | Any scalar | Space around it is ignored |
| DATE, TIME | Timestamp, and back | Digits beyond the precision are dropped |
| ARRAY, MAP, ROW | The same kind | Part by part; ROW fields by position |
| VARIANT | Anything, and back | A JSON null becomes NULL |

Without a CAST, numbers convert to numbers (but fractions never to integers), text to dates and times, and DATE to and
from timestamps. Text that is too long for a column is an error. DECIMAL arithmetic has Flink's result types.
`;

const notes = new Map([
  [
    'Patterns',
    `Regular expressions have RE2's syntax, without back-references or look-around, and at most ${sqlLimits.patternCharsMax} characters.`,
  ],
  [
    'Text',
    `Lengths and places count characters. No function makes more than ${sqlLimits.valueLengthMax} characters or bytes.`,
  ],
  [
    'Dates and times',
    "Patterns use Java's letters `y u Y Q M w D d E a H h m s S X Z`, with literal text in single quotes. The default is\n" +
      '`yyyy-MM-dd HH:mm:ss`. The CURRENT_ and LOCAL functions need no parentheses.',
  ],
  ['JSON and VARIANT', "A path is `$` followed by `.name`, `['name']` or `[index]` from 0, without wildcards."],
  ['Bitmaps', 'A bitmap is BYTES in the portable 32-bit Roaring format, as an `rbm32` column holds it.'],
  [
    'Aggregates',
    'Aggregates skip NULLs, and all but the counts give NULL for no rows. Each takes `DISTINCT`, `FILTER (WHERE ...)`, and\n' +
      '`ORDER BY` after its arguments. `GROUPING(key, ...)` or `GROUPING_ID` has a bit set for each key that the grouping set omits.',
  ],
  [
    'Window functions',
    'These, and every aggregate, take `OVER ([PARTITION BY ...] [ORDER BY ...] [ROWS or RANGE ...])`. NULL sorts lowest.',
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
