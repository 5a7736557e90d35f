import { sides } from '../measure.js';
import { type Comparison, isAhead, ratioTo, rivalsOf } from './results.js';
import { show } from './text.js';

const [width, rowHeight, top, plotLeft, plotRight] = [1000, 22, 66, 400, 810];
/** A longer bar is cut at the edge, so that one outlier does not flatten the rest. Its label has the figure. */
const multipleMax = 16;
const colours = { ahead: '#1b7f4b', behind: '#cf4a2c' };

const escaped = (text: string) => text.replace(/[&<>]/g, (character) => `&#${character.charCodeAt(0)};`);
const text = (x: number, y: number, content: string, anchor = 'start') =>
  `<text x="${x}" y="${y + 4}" text-anchor="${anchor}">${escaped(content)}</text>`;
const box = (x: number, y: number, length: number, colour: string) =>
  `<rect x="${x}" y="${y - 6}" width="${length}" height="12" fill="${colour}"/>`;

/** A bar's `power` of two is above zero where Millrace is better, whether that means more or less. */
function barsOf(comparison: Comparison) {
  return rivalsOf(comparison).map((side) => {
    const [ratio, isWin] = [ratioTo(comparison, side), isAhead(comparison, side)];
    const length = Math.min(Math.log2(multipleMax), Math.abs(Math.log2(ratio)));
    return {
      name: comparison.name,
      power: isWin ? length : -length,
      label: `${show(ratio)}× ${sides[side]}`,
      colour: isWin ? colours.ahead : colours.behind,
    };
  });
}

/** A bar for each workload and rival. The scale is logarithmic, so a loss is as long as a win of its size. */
export function chartOf(comparisons: readonly Comparison[]): string {
  const bars = comparisons.flatMap(barsOf);
  const powers = bars.map(({ power }) => power);
  const [low, high] = [Math.floor(Math.min(-1, ...powers)), Math.ceil(Math.max(1, ...powers))];
  const xOf = (power: number) => Math.round(plotLeft + ((power - low) / (high - low)) * (plotRight - plotLeft));
  const height = top + bars.length * rowHeight + 10;
  const parts = [`<rect width="${width}" height="${height}" fill="#fff"/>`];
  parts.push(text(xOf(0) - 8, 20, '← Millrace is worse', 'end'), text(xOf(0) + 8, 20, 'Millrace is better →'));
  parts.push(text(plotRight + 20, top - 24, 'Millrace’s figure is'));
  for (let index = 0; index < bars.length; index += 2)
    parts.push(`<rect y="${top + (index - 0.5) * rowHeight}" width="${width}" height="${rowHeight}" fill="#f4f4f4"/>`);
  for (let power = low; power <= high; power++) {
    const x = xOf(power);
    parts.push(`<path d="M${x} ${top - 14}V${height - 18}" stroke="${power === 0 ? '#555' : '#d5d5d5'}"/>`);
    parts.push(text(x, top - 24, `${2 ** Math.abs(power)}×`, 'middle'));
  }
  for (const [index, { name, power, label, colour }] of bars.entries()) {
    const [y, end] = [top + index * rowHeight, xOf(power)];
    parts.push(text(plotLeft - 14, y, name, 'end'), text(plotRight + 20, y, label));
    parts.push(box(Math.min(end, xOf(0)), y, Math.max(2, Math.abs(end - xOf(0))), colour));
  }
  const style = 'font-family="Helvetica, Arial, sans-serif" font-size="12" fill="#111"';
  const open = `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 ${width} ${height}" ${style}>`;
  return [open, '<title>Millrace beside other systems</title>', ...parts, '</svg>\n'].join('\n');
}
