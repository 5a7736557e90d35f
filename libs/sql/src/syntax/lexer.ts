import type { MillraceError } from '@millrace/model';
import { errorAt, type SourceLocation } from '../errors.js';

/** `unclosed` is a quote or comment that runs to the end of the text. */
export type TokenKind = 'word' | 'quoted' | 'string' | 'hex' | 'number' | 'symbol' | 'hint' | 'unclosed' | 'end';

export interface Token extends SourceLocation {
  readonly kind: TokenKind;
  /** Without quotes and escapes. */
  readonly text: string;
  /** What the grammar matches: a word in upper case, or a symbol. Empty for other tokens. */
  readonly key: string;
  readonly start: number;
  readonly end: number;
}

const word = /[\p{L}_$][\p{L}\p{M}\p{N}_$]{0,4096}/uy;
const number = /(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][+-]?\d+)?/y;
const space = /\s+/y;
const pairs = new Set(['<=', '>=', '<>', '!=', '||', '=>', '==']);

export function unclosedError(token: Token): MillraceError {
  return errorAt('SQL_SYNTAX', `this ${token.text} is never closed`, token);
}

/** Cuts text into tokens on demand, and never throws: a stray character is a symbol that no rule accepts. */
export class Lexer {
  #offset = 0;
  #line: number;
  #lineStart: number;
  #nextBreak: number;

  constructor(
    private readonly text: string,
    origin: SourceLocation = { line: 1, column: 1 },
  ) {
    this.#line = origin.line;
    this.#lineStart = 1 - origin.column;
    this.#nextBreak = text.indexOf('\n');
  }

  next(): Token {
    const { text } = this;
    for (;;) {
      const start = this.#matchEnd(space, this.#offset) ?? this.#offset;
      if (text.startsWith('--', start)) {
        const end = text.indexOf('\n', start);
        this.#offset = end < 0 ? text.length : end;
      } else if (text.startsWith('/*', start)) {
        const close = text.indexOf('*/', start + 2);
        if (close < 0) return this.#token('unclosed', 'comment', start, text.length);
        if (text[start + 2] === '+') return this.#token('hint', text.slice(start + 3, close), start, close + 2);
        this.#offset = close + 2;
      } else {
        return this.#tokenAt(start);
      }
    }
  }

  #tokenAt(start: number): Token {
    const { text } = this;
    const first = text[start];
    if (first === undefined) return this.#token('end', '', start, start);
    if (first === "'") return this.#quoted('string', start, start);
    if (first === '`' || first === '"') return this.#quoted('quoted', start, start);
    if ((first === 'x' || first === 'X') && text[start + 1] === "'") return this.#quoted('hex', start, start + 1);
    const numberEnd = this.#matchEnd(number, start);
    if (numberEnd) return this.#token('number', text.slice(start, numberEnd), start, numberEnd);
    const wordEnd = this.#matchEnd(word, start);
    if (wordEnd) return this.#token('word', text.slice(start, wordEnd), start, wordEnd);
    const pair = text.slice(start, start + 2);
    const symbol = text.startsWith('<=>', start) ? '<=>' : pairs.has(pair) ? pair : first;
    return this.#token('symbol', symbol, start, start + symbol.length);
  }

  #matchEnd(pattern: RegExp, start: number): number | undefined {
    pattern.lastIndex = start;
    return pattern.test(this.text) ? pattern.lastIndex : undefined;
  }

  #quoted(kind: TokenKind, start: number, open: number): Token {
    const { text } = this;
    const quote = text[open] as string;
    let close = text.indexOf(quote, open + 1);
    while (close >= 0 && text[close + 1] === quote) close = text.indexOf(quote, close + 2);
    if (close < 0) return this.#token('unclosed', 'quote', start, text.length);
    const content = text.slice(open + 1, close).replaceAll(quote + quote, quote);
    return this.#token(kind, content.toWellFormed(), start, close + 1);
  }

  #token(kind: TokenKind, text: string, start: number, end: number): Token {
    while (this.#nextBreak >= 0 && this.#nextBreak < start) {
      this.#line++;
      this.#lineStart = this.#nextBreak + 1;
      this.#nextBreak = this.text.indexOf('\n', this.#lineStart);
    }
    this.#offset = end;
    const key = kind === 'word' ? text.toUpperCase() : kind === 'symbol' ? text : '';
    return { kind, text, key, start, end, line: this.#line, column: start - this.#lineStart + 1 };
  }
}
