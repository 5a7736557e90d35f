import { existsSync, readFileSync, renameSync, writeFileSync } from 'node:fs';
import { type Figure, median, type Side, type Target } from '../measure.js';

/** One start of the benchmark. */
export interface Run {
  readonly started: string;
  readonly commit: string;
  readonly setting: string;
}

export type Measured = Figure & { readonly run: Run };

/** What one benchmark gave at one size. `--json` and the results file hold `{version: 1, results: Result[]}`. */
export interface Result {
  readonly name: string;
  /** Empty for the full size. */
  readonly size: string;
  seconds: number;
  error?: string;
  readonly figures: Measured[];
}

export const sideOf = (figure: Figure): Side => figure.side ?? 'millrace';

const isSame = (left: Figure, right: Figure) => left.name === right.name && sideOf(left) === sideOf(right);

/** Adds a figure to a list, or its samples to the figure of its name and side. */
export function addFigure(figures: Measured[], figure: Measured): void {
  const at = figures.findIndex((each) => isSame(each, figure));
  if (at < 0) return void figures.push(figure);
  const { samples, usage } = figures[at];
  figures[at] = { ...figure, samples: [...samples, ...figure.samples], usage: usage && [...usage, ...figure.usage] };
}

export function readResults(file: string): Result[] {
  if (!existsSync(file)) return [];
  const { version, results } = JSON.parse(readFileSync(file, 'utf8'));
  if (version !== 1 || !Array.isArray(results)) throw new Error(`${file} is not a results file of version 1`);
  return results;
}

function replacing<T>(items: readonly T[], item: T, matches: (each: T) => boolean): T[] {
  return items.some(matches) ? items.map((each) => (matches(each) ? item : each)) : [...items, item];
}

/** A whole result replaces the one of its name and size. Any other replaces only the figures that it has. */
export function saveResult(file: string, result: Result, isWhole: boolean): void {
  const saved = readResults(file);
  const matches = ({ name, size }: Result) => name === result.name && size === result.size;
  let figures = (!isWhole && saved.find(matches)?.figures) || [];
  for (const figure of result.figures) figures = replacing(figures, figure, (each) => isSame(each, figure));
  const rounded = (_, value) => (typeof value === 'number' ? Number(value.toPrecision(8)) : value);
  const json = JSON.stringify({ version: 1, results: replacing(saved, { ...result, figures }, matches) }, rounded);
  // A line for each figure keeps the file's diffs readable.
  writeFileSync(`${file}.new`, `${json.replace(/\{"name":"(?:[^"\\]|\\.)*","(?:side|size|unit)"/g, '\n$&')}\n`);
  renameSync(`${file}.new`, file);
}

/** One workload, with the figure of each side that ran it. */
export interface Comparison {
  readonly name: string;
  readonly figures: Map<Side, Measured>;
}

/** Different sizes are never compared. */
export function comparisons(results: readonly Result[]): Comparison[] {
  const byName = new Map<string, Comparison>();
  for (const { size, figures } of results) {
    for (const figure of figures) {
      const name = size ? `${figure.name} (${size})` : figure.name;
      if (!byName.has(name)) byName.set(name, { name, figures: new Map() });
      byName.get(name).figures.set(sideOf(figure), figure);
    }
  }
  return [...byName.values()];
}

/** Millrace's median over another side's, if both ran. */
export function ratioTo({ figures }: Comparison, side: Side | undefined): number | undefined {
  if (!figures.has('millrace') || !figures.has(side)) return undefined;
  return median(figures.get('millrace').samples) / median(figures.get(side).samples);
}

const targetOf = ({ figures }: Comparison) => figures.get('millrace')?.now ?? figures.get('millrace')?.goal;

/** The sides that are not Millrace. */
export const rivalsOf = ({ figures }: Comparison): Side[] =>
  [...figures.keys()].filter((side) => !/millrace|synced/.test(side));

/** More is better for a rate, and less for anything else that two sides have. */
export function isAhead(comparison: Comparison, side: Side): boolean {
  const ratio = ratioTo(comparison, side);
  return comparison.figures.get(side).unit.endsWith('/s') ? ratio >= 1 : ratio <= 1;
}

/** The side that Millrace is compared with first. */
export function rivalOf(comparison: Comparison): Side | undefined {
  return targetOf(comparison)?.of ?? rivalsOf(comparison)[0];
}

/** What a target bounds. Undefined if the side that it names did not run. */
function valueFor(comparison: Comparison, { of }: Target): number | undefined {
  return of ? ratioTo(comparison, of) : median(comparison.figures.get('millrace').samples);
}

export function meets(comparison: Comparison, target: Target): boolean | undefined {
  const value = valueFor(comparison, target);
  if (value === undefined) return undefined;
  return value >= (target.atLeast ?? -Infinity) && value <= (target.atMost ?? Infinity);
}
