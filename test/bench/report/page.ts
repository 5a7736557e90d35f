import { execFileSync } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { nexmarkQueries } from '../../support/nexmark.js';
import { readPage, root } from '../../support/pages.js';
import { type Figure, median, type Side, sides } from '../measure.js';
import { chartOf } from './chart.js';
import { type Comparison, comparisons, type Result, ratioTo, rivalsOf } from './results.js';
import { headlineRows, type Row, resultRows } from './rows.js';
import { show, showFigure, showRatio } from './text.js';

function table(header: string[], rows: string[][]): string {
  const line = (cells: string[]) => `| ${cells.map((cell) => cell.replaceAll('|', '\\|')).join(' | ')} |`;
  return [header, header.map(() => '---'), ...rows].map(line).join('\n');
}

/** The comparisons that the rows name, under the rows' titles. */
export function chosen(results: readonly Result[], rows: readonly Row[]): Comparison[] {
  const all = comparisons(results).filter(({ figures }) => figures.has('millrace'));
  return rows.flatMap((row) => {
    const [name, title] = typeof row === 'string' ? [row, row] : row;
    return all.filter((each) => each.name === name).map(({ figures }) => ({ name: title, figures }));
  });
}

const isMixed = ({ figures }: Comparison) => new Set([...figures.values()].map(({ run }) => run.started)).size > 1;

/** One line for each rival, or a single one if there is none. */
function resultLines(comparison: Comparison): string[][] {
  const { name, figures } = comparison;
  const synced = figures.has('synced') ? show(median(figures.get('synced').samples)) : '';
  const ours = [name + (isMixed(comparison) ? ' †' : ''), showFigure(figures.get('millrace')), synced];
  const theirs = rivalsOf(comparison).map((side) => [
    `${sides[side]}: ${showFigure({ ...figures.get(side), unit: '' })}`,
    showRatio(comparison, side).replace('behind', '**$&**'),
  ]);
  if (theirs.length === 0) return [[...ours, '', '']];
  return theirs.map((cells, index) => [...(index === 0 ? ours : ['', '', '']), ...cells]);
}

function settingsOf(shown: readonly Comparison[]): string[] {
  const runs = shown.flatMap(({ figures }) => [...figures.values()].map(({ run }) => run));
  return [...new Set(runs.map(({ setting }) => setting))].map((setting) => {
    const commits = new Set(runs.filter((run) => run.setting === setting).map(({ commit }) => `\`${commit}\``));
    return `Measured on ${setting}; Millrace at ${[...commits].join(', ')}.`;
  });
}

function resultSections(results: readonly Result[]): string[] {
  const shown = chosen(results, resultRows);
  const failed = results.filter(({ error }) => error);
  return [
    ...settingsOf(shown),
    '![Millrace beside each other system, as a ratio](benchmarks.svg)',
    ...failed.map(({ name, error }) => `**The last run of \`${name}\` failed:** ${error.split('\n')[0]}`),
    table(['Workload', 'Millrace', 'Synced', 'Compared with', 'Ratio'], shown.flatMap(resultLines)),
    ...(shown.some(isMixed) ? ['† The figures of this row come from different runs.'] : []),
    nexmarkTable(results),
  ];
}

function nexmarkTable(results: readonly Result[]): string {
  const cell = (name: string, side: Side = 'millrace') => {
    const figure = chosen(results, [name])[0]?.figures.get(side);
    return figure ? show(Number(median(figure.samples).toPrecision(3))) : '';
  };
  const rows = [...nexmarkQueries.keys()].flatMap((number) =>
    chosen(results, [`Nexmark ${number}`]).map((comparison) => [
      String(number),
      ...[
        cell(comparison.name),
        cell(comparison.name, 'flink'),
        ratioTo(comparison, 'flink')?.toFixed(2).concat('×') ?? '',
      ],
      ...[cell(`${comparison.name}, memory`), cell(`${comparison.name}, memory`, 'flink')],
      ...['0.1 M', '1 M'].map((count) => cell(`State of ${comparison.name} after ${count} events`)),
    ]),
  );
  const header = ['Nexmark query', 'Events/s', 'Flink', 'Ratio', 'Memory, MB', 'Flink and Fluss'];
  return table([...header, 'State after 0.1 M events, kB', 'After 1 M'], rows);
}

function headlineLine(comparison: Comparison): string[] {
  const { name, figures } = comparison;
  const rounded = (figure?: Figure) =>
    figure ? `${show(Number(median(figure.samples).toPrecision(3)))} ${figure.unit}` : '';
  const ratio = ratioTo(comparison, 'fluss') ?? ratioTo(comparison, 'delta') ?? ratioTo(comparison, 'flink');
  return [name, rounded(figures.get('millrace')), ratio ? `${ratio.toFixed(2)}×` : '', rounded(figures.get('synced'))];
}

function withResults(page: string, sections: string[]): string {
  const marked = /(<!-- results -->)[\s\S]*(<!-- end of results -->)/;
  const text = readPage(page);
  if (!marked.test(text)) throw new Error(`${page} has lost the comments that mark its results`);
  return text.replace(marked, (_, open, close) => [open, ...sections, close].join('\n\n'));
}

/** What each file that shows results should hold, by its path from the root. */
export function reportOf(results: readonly Result[]): Record<string, string> {
  const header = ['Workload, with uniform keys', 'Millrace', 'Ratio to Fluss or Flink', 'Millrace, synced'];
  return {
    'README.md': withResults('README.md', [table(header, chosen(results, headlineRows).map(headlineLine))]),
    'docs/benchmarks.md': withResults('docs/benchmarks.md', resultSections(results)),
    'docs/benchmarks.svg': chartOf(chosen(results, resultRows)),
  };
}

/** Rewrites the chart, and the marked parts of the benchmarks' page and the README. */
export function writePage(results: readonly Result[]): void {
  const report = reportOf(results);
  for (const [path, text] of Object.entries(report)) writeFileSync(join(root, path), text);
  const pages = Object.keys(report).filter((path) => path.endsWith('.md'));
  execFileSync(join(root, 'node_modules/.bin/biome'), ['format', '--write', ...pages], { cwd: root, stdio: 'pipe' });
  console.error(`Wrote ${Object.keys(report).join(', ')}`);
}
