import { MillraceError, quoted } from '@millrace/model';
import { type Matcher, RE2JS } from 're2js';
import { sqlLimits } from '../limits.js';
import type { ShowFilter } from '../syntax/ast.js';
import {
  type Behaviour,
  checkElements,
  checkLength,
  constantText,
  define,
  type FunctionDefinition,
  failure,
  memoizeLast,
  type Run,
} from './define.js';

function tooLarge(pattern: string): MillraceError {
  return new MillraceError('LIMIT_EXCEEDED', `the pattern ${quoted(pattern)} is too large`);
}

/** RE2 never backtracks, so no pattern takes exponential time. */
function compileRegex(pattern: string, flags = 0): RE2JS {
  if (pattern.length > sqlLimits.patternCharsMax) throw tooLarge(pattern);
  let regex: RE2JS;
  try {
    regex = RE2JS.compile(pattern, flags);
  } catch (error) {
    throw failure(`bad regular expression ${quoted(pattern)}: ${(error as Error).message.slice(0, 200)}`);
  }
  if (regex.programSize() > sqlLimits.patternInstructionsMax) throw tooLarge(pattern);
  return regex;
}

type Dialect = 'LIKE' | 'ILIKE' | 'SIMILAR TO';

/** Most LIKE patterns are a prefix, a suffix or an infix, which need no automaton. */
function plainLike(pattern: string, escaper: string): ((text: string) => boolean) | undefined {
  const [open, close] = [pattern.startsWith('%'), pattern.endsWith('%')];
  const core = pattern.slice(open ? 1 : 0, close ? -1 : undefined);
  if (/[%_]/.test(core) || (escaper !== '' && pattern.includes(escaper))) return undefined;
  if (open) return close ? (text) => text.includes(core) : (text) => text.endsWith(core);
  return close ? (text) => text.startsWith(core) : (text) => text === core;
}

function wildcardMatcher(dialect: Dialect, pattern: string, escaper = ''): (text: string) => boolean {
  if ([...escaper].length > 1) throw failure(`the ESCAPE ${quoted(escaper)} must be one character`);
  const plain = dialect === 'LIKE' ? plainLike(pattern, escaper) : undefined;
  if (plain) return plain;
  if (pattern.length > sqlLimits.patternCharsMax) throw tooLarge(pattern);
  let source = '';
  let escaped = false;
  for (const character of pattern) {
    const special: boolean = !escaped;
    escaped = special && character === escaper;
    if (escaped) continue;
    if (special && (character === '%' || character === '_')) source += character === '%' ? '.*' : '.';
    else if (special && dialect === 'SIMILAR TO' && !'.$\\'.includes(character)) source += character;
    else source += RE2JS.quote(character);
  }
  if (escaped) throw failure(`the pattern ${quoted(pattern)} ends with its escape character`);
  const regex = compileRegex(source, RE2JS.DOTALL | (dialect === 'ILIKE' ? RE2JS.CASE_INSENSITIVE : 0));
  return (text) => regex.testExact(text);
}

export function matchesShowFilter(name: string, filter: ShowFilter | undefined): boolean {
  return !filter || wildcardMatcher(filter.ignoreCase ? 'ILIKE' : 'LIKE', filter.pattern)(name) !== filter.negated;
}

function wildcard(dialect: Dialect, doc: string): FunctionDefinition {
  return define(`${dialect}(text STRING, pattern STRING, escape CONSTANT?) BOOLEAN`, doc, {
    make: (_type, [, , escaper]) => {
      const matcherOf = memoizeLast((pattern) => wildcardMatcher(dialect, pattern, escaper && constantText(escaper)));
      return (text: string, pattern: string) => matcherOf(pattern)(text);
    },
  });
}

function withRegex(run: (text: string, regex: RE2JS, ...rest: never[]) => ReturnType<Run>): Behaviour {
  return { prepare: [1, compileRegex], run };
}

function* matchesOf(text: string, regex: RE2JS): Generator<Matcher> {
  const matcher = regex.matcher(text);
  while (matcher.find()) yield matcher;
}

function groupOf(match: Matcher, group: number): string | null {
  return group >= 0 && group <= match.groupCount() ? match.group(group) : null;
}

function replaceAll(text: string, regex: RE2JS, replacement: string): string {
  // Literal text at even places; `$1` or an escaped character at odd ones.
  const pieces = replacement.split(/(\$\d|\\.)/su);
  let result = '';
  let copied = 0;
  for (const match of matchesOf(text, regex)) {
    result += text.slice(copied, match.start());
    copied = match.end();
    for (const [index, piece] of pieces.entries()) {
      if (index % 2 === 0) result += piece;
      else result += piece[0] === '$' ? (groupOf(match, Number(piece[1])) ?? '') : piece.slice(1);
      checkLength(result.length);
    }
  }
  return (result + text.slice(copied)).toWellFormed();
}

function extractAll(text: string, regex: RE2JS, group: number): (string | null)[] {
  const found: (string | null)[] = [];
  for (const match of matchesOf(text, regex)) checkElements(found.push(groupOf(match, group)));
  return found;
}

export const patternFunctions: readonly FunctionDefinition[] = [
  wildcard('LIKE', '`text [NOT] LIKE pattern [ESCAPE c]`: `%` is any text and `_` any character.'),
  wildcard('ILIKE', 'LIKE, ignoring case.'),
  wildcard('SIMILAR TO', 'LIKE, with alternatives, classes and repetition as in a regular expression.'),
  define(
    'REGEXP | REGEXP_LIKE(text STRING, regex STRING) BOOLEAN',
    'Whether any part matches; also `text RLIKE regex`.',
    withRegex((text, regex) => regex.test(text)),
  ),
  define(
    'REGEXP_EXTRACT | REGEXP_SUBSTR(text STRING, regex STRING, group INT?) STRING',
    'A group of the first match, by default all of it; NULL without a match.',
    withRegex((text, regex, group: number = 0) => {
      const [match] = matchesOf(text, regex);
      return match ? groupOf(match, group) : null;
    }),
  ),
  define(
    'REGEXP_EXTRACT_ALL(text STRING, regex STRING, group INT?) ARRAY<STRING>',
    'A group of every match, by default the first group if there is one.',
    withRegex((text, regex, group: number = Math.min(1, regex.groupCount())) => extractAll(text, regex, group)),
  ),
  define(
    'REGEXP_COUNT(text STRING, regex STRING) INT',
    'The number of matches.',
    withRegex((text, regex) => extractAll(text, regex, -1).length),
  ),
  define(
    'REGEXP_REPLACE(text STRING, regex STRING, replacement STRING) STRING',
    'Replaces every match. `$1` stands for a group, and a backslash escapes.',
    withRegex(replaceAll),
  ),
];
