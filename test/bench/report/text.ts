import { type Figure, median, sides } from '../measure.js';
import { total } from '../usage.js';
import { type Comparison, isAhead, meets, ratioTo, rivalOf } from './results.js';

export const show = (value: number) =>
  value.toLocaleString('en', value >= 100 ? { maximumFractionDigits: 0 } : { maximumSignificantDigits: 3 });

export function showFigure({ unit, samples }: Figure): string {
  const spread = samples.length > 1 ? ` (${show(Math.min(...samples))} to ${show(Math.max(...samples))})` : '';
  return `${show(median(samples))} ${unit}`.trim() + spread;
}

export function showRatio(comparison: Comparison, side = rivalOf(comparison)): string {
  const ratio = ratioTo(comparison, side);
  if (ratio === undefined) return '';
  return `${show(ratio)}×, ${isAhead(comparison, side) ? 'ahead' : 'behind'}`;
}

function showTarget(comparison: Comparison, which: 'now' | 'goal'): string {
  const ours = comparison.figures.get('millrace');
  const target = ours?.[which];
  if (!target) return '';
  const bound = target.atLeast === undefined ? `≤ ${show(target.atMost)}` : `≥ ${show(target.atLeast)}`;
  const isMet = meets(comparison, target);
  const verdict = isMet === undefined ? 'not compared' : isMet ? 'met' : 'missed';
  return `${`${bound}${target.of ? '×' : ` ${ours.unit}`}`.trim()}: ${verdict}`;
}

const usageColumns = [
  ['servers', 'cpuSeconds'],
  ['drivers', 'cpuSeconds'],
  ['servers', 'privateMb'],
  ['servers', 'mappedMb'],
  ['drivers', 'privateMb'],
] as const;

/** The median of each of `usageColumns`. */
const showUsage = ({ usage }: Figure) =>
  usageColumns.map(([role, what]) => show(median(usage.map((each) => total(each, role, what)))));

export function textOf(comparison: Comparison): string {
  const lines = [...comparison.figures].map(([side, figure]) => {
    const line = `    ${sides[side].padEnd(22)} ${showFigure(figure)}`;
    if (!figure.usage) return line;
    const [cpu, driverCpu, memory, mapped, driverMemory] = showUsage(figure);
    return `${line.padEnd(76)} servers ${cpu} s, ${memory} MB (+${mapped} mapped); drivers ${driverCpu} s, ${driverMemory} MB`;
  });
  const ratio = showRatio(comparison);
  const verdicts = [
    ratio && `${ratio} (${sides[rivalOf(comparison)]})`,
    ...(['now', 'goal'] as const).map((which) => showTarget(comparison, which).replace(/^./, `${which} $&`)),
  ].filter(Boolean);
  if (verdicts.length === 0 && lines.length === 1 && !lines[0].includes(' servers '))
    return `  ${comparison.name.padEnd(64)} ${showFigure([...comparison.figures.values()][0])}`;
  return [`  ${comparison.name}${verdicts.length > 0 ? `: ${verdicts.join('; ')}` : ''}`, ...lines].join('\n');
}
