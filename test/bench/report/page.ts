import { execFileSync } from 'node:child_process';
import { readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { sides } from '../measure.js';
import { chartOf } from './chart.js';
import { type Comparison, comparisons, meets, type Result, rivalOf, targetOf } from './results.js';
import { showFigure, showRatio, showTarget, showUsage, usageColumns } from './text.js';

const root = fileURLToPath(new URL('../../..', import.meta.url));
const [page, chart] = ['docs/benchmarks.md', 'docs/benchmarks.svg'].map((path) => join(root, path));

function table(header: string[], rows: string[][]): string {
  const line = (cells: string[]) => `| ${cells.map((cell) => cell.replaceAll('|', '\\|')).join(' | ')} |`;
  return [header, header.map(() => '---'), ...rows].map(line).join('\n');
}

const stressed = (cell: string) => cell.replace(/missed|behind/, '**$&**');
const isMixed = ({ figures }: Comparison) => new Set([...figures.values()].map(({ run }) => run.started)).size > 1;
const nameOf = (comparison: Comparison) => comparison.name + (isMixed(comparison) ? ' †' : '');

function targetRow(comparison: Comparison): string[] {
  const [{ figures }, rival] = [comparison, rivalOf(comparison)];
  const theirs = figures.has(rival) ? `${sides[rival]}: ${showFigure(figures.get(rival))}` : '';
  const verdicts = [showRatio(comparison), showTarget(comparison, 'now'), showTarget(comparison, 'goal')];
  return [nameOf(comparison), showFigure(figures.get('millrace')), theirs, ...verdicts.map(stressed)];
}

function sideRows(comparison: Comparison): string[][] {
  return [...comparison.figures].map(([side, figure], index) => [
    index === 0 ? nameOf(comparison) : '',
    sides[side],
    showFigure(figure),
    /millrace|synced/.test(side) ? '' : stressed(showRatio(comparison, side)),
    ...(figure.usage ? showUsage(figure) : usageColumns.map(() => '')),
  ]);
}

function tally(targeted: Comparison[], which: 'now' | 'goal'): string {
  const verdicts = targeted.flatMap((comparison) => {
    const target = comparison.figures.get('millrace')[which];
    return (target && meets(comparison, target)) ?? [];
  });
  const met = verdicts.filter(Boolean).length;
  return `meets ${met} and misses ${verdicts.length - met}`;
}

function settingsOf(results: readonly Result[]): string[] {
  const runs = results.flatMap(({ figures }) => figures.map(({ run }) => run));
  return [...new Set(runs.map(({ setting }) => setting))].map((setting) => {
    const commits = new Set(runs.filter((run) => run.setting === setting).map(({ commit }) => `\`${commit}\``));
    return `Measured on ${setting}; Millrace at ${[...commits].join(', ')}.`;
  });
}

function sectionsOf(results: readonly Result[], all: Comparison[]): string[] {
  const targeted = all.filter(targetOf);
  const failed = results.filter(({ error }) => error);
  return [
    `Of its “now” figures Millrace ${tally(targeted, 'now')}. Of its goals it ${tally(targeted, 'goal')}.`,
    '![Each figure against its “now” figure and its goal](benchmarks.svg)',
    ...settingsOf(results),
    ...failed.map(({ name, error }) => `**The last run of \`${name}\` failed:** ${error.split('\n')[0]}`),
    table(['Workload', 'Millrace', 'Against', 'Ratio', 'Now', 'Goal'], targeted.map(targetRow)),
    ...(all.some(isMixed) ? ['† Its sides were measured in different runs.'] : []),
    '### Every figure',
    table(
      ['Workload', 'Side', 'Median (range)', 'Millrace to it', ...usageColumns.map(([title]) => title)],
      all.flatMap(sideRows),
    ),
  ];
}

/** Rewrites the chart, and the marked part of the page. */
export function writePage(results: readonly Result[]): void {
  const all = comparisons(results);
  const sections = all.length > 0 ? sectionsOf(results, all) : ['No results are saved.'];
  const marked = /(<!-- results -->)[\s\S]*(<!-- end of results -->)/;
  const text = readFileSync(page, 'utf8');
  if (!marked.test(text)) throw new Error(`${page} has lost the comments that mark its results`);
  writeFileSync(
    page,
    text.replace(marked, (_, open, close) => [open, ...sections, close].join('\n\n')),
  );
  if (all.length > 0) writeFileSync(chart, chartOf(all));
  else rmSync(chart, { force: true });
  execFileSync(join(root, 'node_modules/.bin/biome'), ['format', '--write', page], { cwd: root, stdio: 'pipe' });
  console.error(`Wrote ${all.length} workloads to ${page}`);
}
