/** Text that a spreadsheet would run, and text that would look like the guarded form of such. */
const risky = /^'*(?:[\t\r]|\s*[=+\-@＝＋－＠])/;

/** Puts an apostrophe before text that a spreadsheet would run as a formula. Dropping it gives the text back. */
export function guard(text: string): string {
  return risky.test(text) ? `'${text}` : text;
}

export function isGuarded(cell: string): boolean {
  return cell.startsWith("'") && risky.test(cell);
}
