import type { Plain, PlainObject, Table, TableInfo } from '@millrace/client';
import { isObject, parseJson, quoted, stringifyJson } from '@millrace/model';
import { defineCommand, exitCodes } from '../command.js';
import { connectionFlags, withClient } from '../connection.js';
import { choice, UsageError, withDefault } from '../flags.js';
import { printable } from '../output/escape.js';
import { print } from '../output/streams.js';

export const command = defineCommand({
  args: ['TABLE', 'KEY…'],
  flags: { format: withDefault(choice(['json', 'table', 'csv'], 'How rows are printed'), 'json'), ...connectionFlags },
  examples: [
    'millrace lookup users id=1',
    `millrace lookup users '[{"id": 1}, {"id": 2}]'`,
    'millrace lookup shop.order_lines order_id=7 --format table',
  ],
  run: (flags, [name = '', ...words]) =>
    withClient(flags, async (client) => {
      const table = client.table(name);
      const info = await table.describe();
      const rows = await find(table, info, keyOf(words, info));
      if (flags.format === 'json') await print(rows.map((row) => `${printable(stringifyJson(row))}\n`).join(''));
      else {
        const { formatAll } = await import('../output/formats.js');
        const cells = rows.flatMap((row) => (row ? [info.columns.map((column) => row[column.name] as Plain)] : []));
        await print(formatAll(flags.format, info.columns, cells));
      }
      return exitCodes.ok;
    }),
});

function keyOf(words: readonly string[], { columns }: TableInfo): Plain {
  if (words.length === 1 && /^\s*[[{]/.test(words[0] as string)) return parseJson(words[0] as string);
  const pairs = words.map((word): [string, Plain] => {
    const [, name, value] = /^([^=]+)=(.*)$/s.exec(word) ?? [];
    if (name === undefined || value === undefined) {
      throw new UsageError(`a key is JSON or words such as column=value, not ${quoted(word)}`);
    }
    // Every other type of key reads its values from text.
    const isBoolean = columns.some((column) => column.name === name && column.type.startsWith('BOOLEAN'));
    return [name, isBoolean && /^(true|false)$/i.test(value) ? value.length === 4 : value];
  });
  if (new Map(pairs).size < pairs.length) throw new UsageError('a column is given twice; give several keys as JSON');
  return Object.fromEntries(pairs);
}

/** A key that lacks some of its columns is a prefix. */
async function find(table: Table, { primaryKey }: TableInfo, key: Plain): Promise<(PlainObject | null)[]> {
  if (Array.isArray(key)) return table.lookupMany(key as PlainObject[]);
  const given = isObject(key) ? primaryKey.filter((name) => Object.hasOwn(key, name)).length : 0;
  const isPrefix = given > 0 && given < primaryKey.length;
  return isPrefix ? table.prefix(key as PlainObject) : [await table.lookup(key as PlainObject)];
}
