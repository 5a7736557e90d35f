import type { Target } from '../measure.js';
import { type Comparison, meets, targetOf, valueFor } from './results.js';
import { show } from './text.js';

const [width, rowHeight, top, plotLeft, plotRight] = [1000, 22, 86, 440, 870];
/** A longer bar is cut at the edge, so that one outlier does not flatten the rest. Its label has the figure. */
const multipleMax = 32;
const outcomes = [
  { label: 'goal met', colour: '#1b7f4b' },
  { label: '“now” met', colour: '#4a86c5' },
  { label: 'missed', colour: '#cf4a2c' },
];

const escaped = (text: string) => text.replace(/[&<>]/g, (character) => `&#${character.charCodeAt(0)};`);
const text = (x: number, y: number, content: string, anchor = 'start') =>
  `<text x="${x}" y="${y + 4}" text-anchor="${anchor}">${escaped(content)}</text>`;
const box = (x: number, y: number, length: number, colour: string) =>
  `<rect x="${x}" y="${y - 6}" width="${length}" height="12" fill="${colour}"/>`;
const marks = {
  now: (x: number, y: number) => `<path d="M${x} ${y - 9}v18" stroke="#111" stroke-width="2.5"/>`,
  goal: (x: number, y: number) => `<path d="M${x} ${y - 5}l5 5-5 5-5-5z" fill="#fff" stroke="#111"/>`,
};

/** Everything as a multiple that is better when larger: of the rival's figure, or else of the first target's bound. */
function barOf(comparison: Comparison) {
  const [first, ours] = [targetOf(comparison), comparison.figures.get('millrace')];
  if (!first) return [];
  const boundOf = ({ atLeast, atMost }: Target) => atLeast ?? atMost;
  const [value, reference] = [valueFor(comparison, first), first.of ? 1 : boundOf(first)];
  const multipleOf = (amount: number) => {
    const share = Math.min(multipleMax, Math.max(1 / multipleMax, amount / reference));
    return first.atLeast === undefined ? 1 / share : share;
  };
  if (value === undefined || reference === 0) return [];
  const targets = (['now', 'goal'] as const).filter((which) => ours[which] && ours[which].of === first.of);
  const isMet = (which: 'now' | 'goal') => ours[which] && meets(comparison, ours[which]);
  return {
    name: comparison.name,
    multiple: multipleOf(value),
    label: first.of ? `${show(value)}×${first.atLeast === undefined ? ' as much' : ''}` : `${show(value)} ${ours.unit}`,
    targets: targets.map((which) => ({ which, multiple: multipleOf(boundOf(ours[which])) })),
    colour: outcomes[isMet('goal') ? 0 : isMet('now') ? 1 : 2].colour,
  };
}

/** A bar for each figure that has a target. The scale is logarithmic, so a loss is as long as a win of its size. */
export function chartOf(comparisons: readonly Comparison[]): string {
  const bars = comparisons.flatMap(barOf);
  const powers = bars.flatMap((bar) => [bar, ...bar.targets]).map(({ multiple }) => Math.log2(multiple));
  const [low, high] = [Math.floor(Math.min(-1, ...powers)), Math.ceil(Math.max(1, ...powers))];
  const xOf = (multiple: number) =>
    Math.round(plotLeft + ((Math.log2(multiple) - low) / (high - low)) * (plotRight - plotLeft));
  const height = top + bars.length * rowHeight + 10;
  const parts = [`<rect width="${width}" height="${height}" fill="#fff"/>`];
  for (const [index, { label, colour }] of outcomes.entries())
    parts.push(box(plotLeft + index * 100, 16, 12, colour), text(plotLeft + index * 100 + 18, 16, label));
  parts.push(marks.now(plotLeft + 310, 16), text(plotLeft + 320, 16, '“now”'));
  parts.push(marks.goal(plotLeft + 390, 16), text(plotLeft + 402, 16, 'goal'));
  parts.push(text(12, 16, 'Millrace against its rival, or against the bound where it has none'));
  parts.push(text(xOf(1) - 8, 44, '← worse', 'end'), text(xOf(1) + 8, 44, 'better →'));
  for (let index = 0; index < bars.length; index += 2)
    parts.push(`<rect y="${top + (index - 0.5) * rowHeight}" width="${width}" height="${rowHeight}" fill="#f4f4f4"/>`);
  for (let power = low; power <= high; power++) {
    const x = xOf(2 ** power);
    parts.push(`<path d="M${x} ${top - 14}V${height - 18}" stroke="${power === 0 ? '#555' : '#d5d5d5'}"/>`);
    parts.push(text(x, top - 24, power < 0 ? `1/${2 ** -power}` : `${2 ** power}×`, 'middle'));
  }
  for (const [index, { name, multiple, label, targets, colour }] of bars.entries()) {
    const [y, end] = [top + index * rowHeight, xOf(multiple)];
    parts.push(text(plotLeft - 14, y, name, 'end'), text(plotRight + 14, y, label));
    parts.push(box(Math.min(end, xOf(1)), y, Math.max(2, Math.abs(end - xOf(1))), colour));
    parts.push(...targets.map(({ which, multiple }) => marks[which](xOf(multiple), y)));
  }
  const style = 'font-family="Helvetica, Arial, sans-serif" font-size="12" fill="#111"';
  const open = `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 ${width} ${height}" ${style}>`;
  return [open, '<title>Millrace against its targets</title>', ...parts, '</svg>\n'].join('\n');
}
