import { quoted } from './errors.js';

/** Longer names are not compared, which bounds the work that one wrong name can cause. */
const comparedLengthMax = 256;

function normalise(name: string): string {
  return name.toLowerCase().replace(/[-_. ]/g, '-');
}

/** The insertions, deletions, replacements and swaps of neighbours that turn one text into the other. */
function editDistance(left: string, right: string): number {
  let older: number[] = [];
  let last = Array.from({ length: right.length + 1 }, (_, index) => index);
  for (let i = 1; i <= left.length; i++) {
    const line = [i];
    for (let j = 1; j <= right.length; j++) {
      const replaced = (last[j - 1] as number) + (left[i - 1] === right[j - 1] ? 0 : 1);
      const swaps = i > 1 && j > 1 && left[i - 1] === right[j - 2] && left[i - 2] === right[j - 1];
      const swapped = swaps ? (older[j - 2] as number) + 1 : replaced;
      line.push(Math.min(replaced, swapped, (last[j] as number) + 1, (line[j - 1] as number) + 1));
    }
    [older, last] = [last, line];
  }
  return last[right.length] as number;
}

/** The candidate that `name` most likely misspells. Case and the kind of separator count for nothing. */
export function nearestName(name: string, candidates: Iterable<string>): string | undefined {
  if (name.length > comparedLengthMax) return undefined;
  const wanted = normalise(name);
  let nearest: string | undefined;
  let editsMax = [3, 8, 20].filter((length) => wanted.length >= length).length;
  for (const candidate of candidates) {
    if (Math.abs(candidate.length - wanted.length) > editsMax) continue;
    const edits = editDistance(wanted, normalise(candidate));
    if (edits > editsMax) continue;
    nearest = candidate;
    editsMax = edits - 1;
  }
  return nearest;
}

/** The end of an error message about an unknown name: a suggestion, or nothing. */
export function didYouMean(name: string, candidates: Iterable<string>): string {
  const nearest = nearestName(name, candidates);
  return nearest === undefined ? '' : `; did you mean ${quoted(nearest)}?`;
}
