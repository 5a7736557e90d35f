export const decimalMarks = ['point', 'comma'] as const;
export type DecimalMark = (typeof decimalMarks)[number];

/** Thousands, or India's lakhs, parted by the other mark, a space or an apostrophe. */
function numberPattern(mark: string, group: string): RegExp {
  const grouped = `[1-9]\\d{0,2}(?:[${group} '’]\\d{3})+|[1-9]\\d?(?:${group}\\d\\d)+${group}\\d{3}`;
  return new RegExp(`^([+-]?)(\\d*|${grouped})(?:${mark}(\\d*))?([eE][+-]?\\d{1,4})?$`);
}

const patterns = { point: numberPattern('\\.', ','), comma: numberPattern(',', '\\.') };
const textLengthMax = 1000;

/** The plain spelling of a number that uses `mark`; undefined when it is none. */
export function plainNumber(text: string, mark: DecimalMark): string | undefined {
  if (text.length > textLengthMax) return undefined;
  const match = patterns[mark].exec(text) ?? patterns[mark].exec(tidy(text));
  if (!match) return undefined;
  const [, sign, whole = '', fraction = '', exponent = ''] = match;
  if (whole === '' && fraction === '') return undefined;
  return `${sign === '-' ? '-' : ''}${whole.replace(/\D/g, '') || '0'}${fraction && `.${fraction}`}${exponent}`;
}

/** Undoes full-width digits, special spaces, the typographic minus, and accountants' negatives. */
function tidy(text: string): string {
  return text
    .replace(/[\uff01-\uff5e\u00a0\u2009\u202f]/g, (character) => character.normalize('NFKC'))
    .replace('−', '-')
    .trim()
    .replace(/^\((.+)\)$|^(.+)-$/, '-$1$2');
}

/** NaN and the infinities, as the model spells them. */
export function notFinite(text: string): string | undefined {
  if (/^nan$/i.test(text)) return 'NaN';
  const sign = /^([+-]?)inf(inity)?$/i.exec(text)?.[1];
  return sign === undefined ? undefined : `${sign === '-' ? '-' : ''}Infinity`;
}

/** What people and programs put where a number or a date is missing. */
export function isMissing(text: string): boolean {
  return /^(|null|none|nat|na|#?n\/a|\\N)$/i.test(text);
}
