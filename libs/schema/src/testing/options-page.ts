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

Options stand in the \`WITH\` clause of \`CREATE TABLE\`. Fluss's and Paimon's spellings both work, and may be mixed.
Two spellings of one option that disagree are an error.

\`\`\`sql
CREATE TABLE page_hits (page STRING, hits BIGINT, PRIMARY KEY (page) NOT ENFORCED)
WITH ('bucket.num' = '4', 'merge-engine' = 'aggregation', 'fields.hits.agg' = 'sum');

ALTER TABLE page_hits SET ('table.log.ttl' = '2d');
ALTER TABLE page_hits RESET ('table.log.ttl');
\`\`\`

Names are case-sensitive. In a value that is one of a list of words, case does not count and \`-\` equals \`_\`. A duration
is a whole number and a unit: \`ms\` (the default), \`s\`, \`min\`, \`h\` or \`d\`, short or spelt out. The ALTER column says
whether \`SET\` and \`RESET\` may change the option. Renaming a column renames it in the options too.

## Storage

${table(storageOptions)}

## Merging

These need a primary key. [Merge engines](merge-engines.md) explains them.

${table(mergeOptions)}

## Columns

These need the aggregation or partial-update engine.

${table(columnOptions, 'fields.<column>.')}

## Partitions

${table(partitionOptions)}

A partition that has expired cannot be created again, by DDL or by a write. With auto-partitioning, neither can one
whose time is spelt in another format.

## Queries

These stand in a hint, as in \`FROM rates /*+ OPTIONS('scan.partitions' = 'max_pt()') */\`, or in \`WITH\` as the table's
defaults. The options of the other sections are an error in a hint.

${table(queryOptions)}

## Lake

[The lake](lake.md) says what these do.

${table(lakeOptions)}

## Other names

| Name | Outcome |
| --- | --- |
| ${code([...tuningNames, ...columnTuningNames.map((name) => `fields.<column>.${name}`)])} | Stored with a notice: they tune machinery that Millrace does not have. |
| ${code(recordExpiryNames)} | Stored with a notice, and no row expires. Paimon counts from a column's value; \`table.row.ttl\` counts from the last change. |
| ${code(timeTravelNames)} | An error: Millrace does not read the lake in these ways. |
| A near miss of a name on this page | An error that suggests the name. |
| Any other name that starts with \`table.\` or \`fields.\` | An error. |
| Any other name that starts with ${code(tuningPrefixes)} | Stored with a notice. |
| Anything else, such as \`team.owner\` | Stored. In a hint, ignored with a notice. |
`;
}
