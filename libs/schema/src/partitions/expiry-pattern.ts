/**
 * Replaces each `$column` in a `partition.timestamp-pattern`, in one pass. Where two of `names` fit, the longer is
 * meant. A `$` that starts none of them stays.
 */
export function fillPattern(pattern: string, names: readonly string[], fill: (name: string) => string): string {
  const longestFirst = names.toSorted((left, right) => right.length - left.length);
  let filled = '';
  for (let at = 0; at < pattern.length; ) {
    const name =
      pattern[at] === '$' ? longestFirst.find((candidate) => pattern.startsWith(candidate, at + 1)) : undefined;
    filled += name === undefined ? pattern[at] : fill(name);
    at += 1 + (name?.length ?? 0);
  }
  return filled;
}
