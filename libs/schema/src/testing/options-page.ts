// Renders docs/options.md from the declarations of the options.
import {
  columnTuningNames,
  recordExpiryNames,
  timeTravelNames,
  tuningNames,
  tuningPrefixes,
} from '../options/foreign-options.js';
import { lakeOptions } from '../options/lake-options.js';
import type { Option } from '../options/option.js';
import { queryOptions } from '../options/query-options.js';
import { columnOptions, mergeOptions, partitionOptions, storageOptions } from '../options/table-options.js';

const rewriteVariable = 'MILLRACE_UPDATE_DOCS';

function code(names: readonly string[], separator = ', '): string {
  return names.map((name) => `\`${name}\``).join(separator);
}

function table(group: Record<string, Option>, prefix = ''): string {
  const rows = Object.values(group).map((option) => [
    code(
      option.names.map((name) => prefix + name),
      '<br>',
    ),
    option.type.expected,
    option.default === undefined ? (option.otherwise ?? '') : code([option.default]),
    option.alterable ? 'yes' : 'no',
    option.meaning,
  ]);
  const lines = [['Option', 'Value', 'Default', 'ALTER', 'Meaning'], Array(5).fill('---'), ...rows];
  return lines.map((cells) => `| ${cells.join(' | ')} |`).join('\n');
}

export function optionsPage(): string {
  return `<!-- Generated from libs/schema/src/options. To rewrite it, run libs/schema/src/options.test.ts with ${rewriteVariable}=1. -->

# Options

Set a table's options in the \`WITH\` clause of \`CREATE TABLE\`. Many options have several names, because Fluss and Paimon
spell them differently. You may mix the spellings, but two names of one option must not have different values.

\`\`\`sql
CREATE TABLE page_hits (page STRING, hits BIGINT, PRIMARY KEY (page) NOT ENFORCED)
WITH ('bucket.num' = '4', 'merge-engine' = 'aggregation', 'fields.hits.agg' = 'sum');

ALTER TABLE page_hits SET ('table.log.ttl' = '2d');
ALTER TABLE page_hits RESET ('table.log.ttl');
\`\`\`

- The names of options are case-sensitive.
- Values such as \`first_row\` ignore case, and may have \`-\` in place of \`_\`.
- A duration is a whole number and a unit, as in \`30s\` or \`7 days\`. The units are \`ms\`, which is the default, \`s\`, \`min\`, \`h\` and \`d\`.
- The ALTER column says whether \`ALTER TABLE\` can change the option later.
- If you rename a column, it is renamed in the options too.

## Storage

${table(storageOptions)}

## Merging

These options need a table with a primary key. [Merge engines](merge-engines.md) explains them.

${table(mergeOptions)}

## Columns

These options apply to one column, under the \`aggregation\` or \`partial-update\` engine.

${table(columnOptions, 'fields.<column>.')}

## Partitions

${table(partitionOptions)}

A partition that has expired cannot be created again, by DDL or by a write. With auto-partitioning, a partition is also
refused if its time is not in the table's \`time-format\`.

## Queries

Set these options for one statement in a hint, as in \`FROM rates /*+ OPTIONS('scan.partitions' = 'max_pt()') */\`. In a
table's \`WITH\` clause, they are the defaults for statements on that table. A hint cannot set the options of other sections.

${table(queryOptions)}

## Lake

[The lake](lake.md) explains these options.

${table(lakeOptions)}

## Other names

DDL that was written for another system may have options that are not listed above. Of the connectors, only [\`blackhole\`](event-time.md#blackholes) has an effect.

| Name | Outcome |
| --- | --- |
| ${code([...tuningNames, ...columnTuningNames.map((name) => `fields.<column>.${name}`)])} | Ignored with a notice. They tune parts of other systems that Millrace does not have. |
| ${code(recordExpiryNames)} | Ignored with a notice, so no row expires. Use \`table.row.ttl\`, which counts from a row's last change and not from a column's value. |
| ${code(timeTravelNames)} | An error: Millrace does not read the lake in these ways. |
| A name that looks like a misspelling of one on this page | An error that suggests the right name. |
| Any other name that starts with \`table.\` or \`fields.\` | An error. |
| Any other name that starts with ${code(tuningPrefixes)} | Ignored with a notice. |
| Anything else, such as \`team.owner\` | Stored with the table, for your own use. In a hint, it is ignored with a notice. |
`;
}
