// The names that programs written against a release may use.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { parse as parseYaml } from 'yaml';

const keysOf = (tree: object, prefix = ''): string[] =>
  Object.entries(tree).flatMap(([key, value]) => [
    prefix + key,
    ...(value?.constructor === Object ? keysOf(value, `${prefix}${key}.`) : []),
  ]);

const methodsOf = (type): string[] => Object.getOwnPropertyNames(type.prototype).map((name) => `${type.name}.${name}`);

/** Reads a built checkout. Subjects and routes are not here, since only a running node can show them. */
export async function surfaceOf(checkout: string): Promise<Record<string, string[]>> {
  const load = (path: string) => import(pathToFileURL(join(checkout, path)).href);
  const read = (path: string) => readFileSync(join(checkout, path), 'utf8');
  const found = (path: string, pattern: RegExp) => [...read(path).matchAll(pattern)].map(([, name]) => name);

  const sdk = await Promise.all(
    ['client', 'table', 'sql-session', 'change-feed'].map((name) => load(`libs/client/dist/${name}.js`)),
  );
  const { Client, Table, SqlSession, ChangeFeed } = Object.assign({}, ...sdk);
  const { errorCodes, MillraceError } = await load('libs/model/dist/index.js');
  const { flagHelp } = await load('services/cli/dist/help.js');
  const flags = [];
  for (const entry of (await load('services/cli/dist/commands.js')).commands) {
    for (const { spelling, variable } of flagHelp((await entry.load()).command.flags)) {
      const names = [...spelling.match(/(?<=^| )--?[a-z][\w-]*/g), ...(variable ? [variable] : [])];
      flags.push(...names.map((name) => `${entry.name} ${name}`));
    }
  }
  const declarations = await Promise.all(
    ['table', 'lake', 'query'].map((group) => load(`libs/schema/dist/options/${group}-options.js`)),
  );
  const options = declarations
    .flatMap((module) => Object.entries(module).filter(([name]) => name.endsWith('Options')))
    .flatMap(([, group]) => Object.values(group).flatMap(({ names }) => names));

  // The tests of the manual hold its lists of metrics and functions to the code.
  const surface = {
    sdkExports: found('libs/client/dist/index.d.ts', /(\w+)(?=,| })/g),
    sdkMethods: [Client, Table, SqlSession, ChangeFeed, MillraceError].flatMap(methodsOf),
    flags,
    options,
    errorCodes: Object.entries(errorCodes).map(([code, isRetryable]) => (isRetryable ? `${code} retryable` : code)),
    metrics: found('docs/observability.md', /^\| `(millrace_\w+)`/gm),
    sqlFunctions: found('docs/sql-functions.md', /`([A-Z][A-Z_0-9]+)\(/g),
    chartValues: keysOf(parseYaml(read('charts/millrace/values.yaml'))),
  };
  return Object.fromEntries(Object.entries(surface).map(([kind, names]) => [kind, [...new Set(names)].sort()]));
}
