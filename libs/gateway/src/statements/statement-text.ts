/**
 * Whether two statements differ only in their comments, the amount of space between their words, and an OR REPLACE or
 * IF NOT EXISTS.
 */
export function isSameStatement(left: string, right: string): boolean {
  return normalized(left) === normalized(right);
}

export function normalized(text: string): string {
  const pattern = /('[^']*'|"[^"]*"|`[^`]*`|\/\*\+[\s\S]*?\*\/)|(?:\s|--[^\n]*|\/\*(?!\+)[\s\S]*?\*\/)+/g;
  const words = text.replace(pattern, (_, kept: string | undefined) => kept ?? ' ').trim();
  return words.replace(/^(CREATE )(?:OR REPLACE )?(MATERIALIZED \w+ )(?:IF NOT EXISTS )?/i, '$1$2');
}
