import { resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { parseArgs } from 'node:util';
import { groups } from './benchmarks.js';
import { type Distribution, distributions } from './keys.js';
import { type Side, sides } from './measure.js';

const usage = `Usage: npm run bench -- [NAME…] [flags]

A name is a benchmark or a group. With none, all of them run.
${Object.entries(groups)
  .map(([group, members]) => `  ${group}: ${members.map(({ name }) => name).join(' ')}`)
  .join('\n')}

  --only SIDE,…    of ${Object.keys(sides).join(', ')}
  --keys KIND      ${distributions.join(' or ')}; both by default
  --rounds N       3 by default, and 1 for the longest benchmarks
  --scale X        multiplies every count of keys and rows
  --quick          one round on a fifth of the data, and less for the longest benchmarks
  --profile DIR    writes CPU profiles of the node and the SDK for each timed run, which slows them
  --json           prints the results as JSON, and the report on standard error
  --save           merges each figure into the results file as soon as it is measured
  --report         rewrites the results in docs/benchmarks.md and the README from that file; alone, it runs nothing
  --results FILE   the results file, docs/benchmarks.json by default`;

const text = { type: 'string' } as const;
const flag = { type: 'boolean', default: false } as const;
const options = {
  ...{ only: text, keys: text, rounds: text, scale: text, profile: text, results: text },
  ...{ quick: flag, json: flag, save: flag, report: flag, help: flag },
};
const defaultFile = fileURLToPath(new URL('../../docs/benchmarks.json', import.meta.url));

function chosen<T extends string>(what: string, given: string[] | undefined, known: readonly T[]): readonly T[] {
  const unknown = given?.find((name) => !known.includes(name as T));
  if (unknown !== undefined) throw new Error(`There is no ${what} "${unknown}".`);
  return (given as T[]) ?? known;
}

function benchmarksNamed(given: string[]) {
  const all = Object.entries(groups).flatMap(([group, members]) =>
    members.map((benchmark) => ({ names: [group, benchmark.name], benchmark })),
  );
  const known = all.flatMap(({ names }) => names);
  const wanted = chosen('benchmark', given.length > 0 ? given : undefined, known);
  return all.filter(({ names }) => names.some((name) => wanted.includes(name))).map(({ benchmark }) => benchmark);
}

function parse() {
  const { values, positionals } = parseArgs({ options, allowPositionals: true });
  if (values.help) {
    console.log(usage);
    process.exit(0);
  }
  const [scale, rounds] = [Number(values.scale ?? 1), values.rounds === undefined ? undefined : Number(values.rounds)];
  if (!(scale > 0 && scale < Infinity)) throw new Error('--scale takes a number above 0.');
  if (rounds !== undefined && !(Number.isInteger(rounds) && rounds > 0))
    throw new Error('--rounds takes a whole number above 0.');
  if (values.save && values.profile) throw new Error('Profiling slows the run, so --save cannot go with --profile.');
  return {
    ...values,
    scale,
    rounds,
    file: resolve(values.results ?? defaultFile),
    size: [...(values.quick ? ['quick'] : []), ...(scale === 1 ? [] : [`data × ${scale}`])].join(', '),
    isPartial: values.only !== undefined || values.keys !== undefined,
    benchmarks: values.report && !values.save && positionals.length === 0 ? [] : benchmarksNamed(positionals),
    only: chosen('side', values.only?.split(','), Object.keys(sides) as Side[]),
    keys: chosen<Distribution>('kind of keys', values.keys?.split(','), distributions),
  };
}

/** Ends the process with the usage if they are wrong. */
export function readArguments() {
  try {
    return parse();
  } catch (error) {
    console.error(`${error.message}\n\n${usage}`);
    process.exit(2);
  }
}
