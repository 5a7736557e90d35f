import { MillraceError, quoted } from '@millrace/model';
import { errorAt, type SourceLocation } from '../errors.js';
import { sqlLimits } from '../limits.js';
import { Lexer, type Token, unclosedError } from './lexer.js';

/** The parser's place in the text, with look-ahead and the bounds on length and nesting. */
export class Cursor {
  readonly #lexer: Lexer;
  readonly #ahead: Token[] = [];
  /** Hint comments, by the start of the token that follows them. */
  readonly #hints = new Map<number, Token[]>();
  #tokens = 0;
  #previousEnd = 0;
  #depth = 0;
  /** The depth of the deepest node within the innermost `nested` call. */
  #peak = 0;

  constructor(
    private readonly text: string,
    origin?: SourceLocation,
  ) {
    if (text.length > sqlLimits.scriptCharsMax) {
      throw new MillraceError('LIMIT_EXCEEDED', `the SQL text is longer than ${sqlLimits.scriptCharsMax} characters`);
    }
    this.#lexer = new Lexer(text, origin);
  }

  peek(distance = 0): Token {
    while (this.#ahead.length <= distance) this.#ahead.push(this.#read());
    return this.#ahead[distance] as Token;
  }

  #read(): Token {
    let hints: Token[] | undefined;
    for (;;) {
      const token = this.#lexer.next();
      if (token.kind === 'unclosed') throw unclosedError(token);
      if (++this.#tokens > sqlLimits.scriptTokensMax) {
        throw errorAt('LIMIT_EXCEEDED', `the SQL text has more than ${sqlLimits.scriptTokensMax} tokens`, token);
      }
      if (token.kind !== 'hint') {
        if (hints) this.#hints.set(token.start, hints);
        return token;
      }
      hints ??= [];
      hints.push(token);
    }
  }

  /** The hint comments just before the next token. Hints that no rule asks for are plain comments. */
  takeHints(): Token[] {
    const { start } = this.peek();
    const hints = this.#hints.get(start) ?? [];
    this.#hints.delete(start);
    return hints;
  }

  next(): Token {
    const token = this.peek();
    this.#ahead.shift();
    this.#previousEnd = token.end;
    return token;
  }

  location(): SourceLocation {
    const { line, column } = this.peek();
    return { line, column };
  }

  atEnd(): boolean {
    return this.peek().kind === 'end';
  }

  /** Whether these keywords or symbols come next. */
  sees(...keys: string[]): boolean {
    return keys.every((key, index) => this.peek(index).key === key);
  }

  accept(...keys: string[]): boolean {
    if (!this.sees(...keys)) return false;
    for (const _key of keys) this.next();
    return true;
  }

  /** Takes whichever of `keys` comes next. */
  acceptAny<Key extends string>(...keys: Key[]): Key | undefined {
    return keys.includes(this.peek().key as Key) ? (this.next().key as Key) : undefined;
  }

  expect(...keys: string[]): void {
    for (const key of keys) if (!this.accept(key)) throw this.expected(/^\w/.test(key) ? key : `'${key}'`);
  }

  expectAny<Key extends string>(...keys: Key[]): Key {
    const key = this.acceptAny(...keys);
    if (key === undefined) throw this.expected(`${keys.slice(0, -1).join(', ')} or ${keys.at(-1)}`);
    return key;
  }

  expected(what: string): MillraceError {
    const token = this.peek();
    const found = token.kind === 'end' ? 'the end of the text' : quoted(this.text.slice(token.start, token.end));
    return errorAt('SQL_SYNTAX', `expected ${what}, found ${found}`, token);
  }

  unsupported(message: string): MillraceError {
    return errorAt('UNSUPPORTED', message, this.peek());
  }

  seesName(distance = 0): boolean {
    const { kind, text } = this.peek(distance);
    return kind === 'word' || (kind === 'quoted' && text !== '');
  }

  name(what = 'a name'): string {
    if (!this.seesName()) throw this.expected(what);
    return this.next().text;
  }

  string(what = 'text in single quotes'): string {
    if (this.peek().kind !== 'string') throw this.expected(what);
    return this.next().text;
  }

  integer(): number {
    const { kind, text } = this.peek();
    if (kind !== 'number' || !/^\d{1,15}$/.test(text)) throw this.expected('a whole number');
    return Number(this.next().text);
  }

  /** One item or more, with commas between. */
  list<T>(item: () => T): T[] {
    const items = [item()];
    while (this.accept(',')) items.push(item());
    return items;
  }

  parenthesised<T>(content: () => T): T {
    this.expect('(');
    const result = content();
    this.expect(')');
    return result;
  }

  /** Items between parentheses, perhaps none. */
  tuple<T>(item: () => T): T[] {
    return this.parenthesised(() => (this.sees(')') ? [] : this.list(item)));
  }

  names(): string[] {
    return this.parenthesised(() => this.list(() => this.name('a column name')));
  }

  /** Runs a rule, and also returns the text that it took. */
  withText<T>(rule: () => T): [result: T, text: string] {
    const { start } = this.peek();
    const result = rule();
    return [result, this.text.slice(start, this.#previousEnd)];
  }

  /** Parses all the text with one rule. */
  whole<T>(rule: (cursor: this) => T): T {
    const result = rule(this);
    if (!this.atEnd()) throw this.expected('the end of the text');
    return result;
  }

  /** Runs a rule one level deeper. */
  nested<T>(rule: () => T): T {
    const outerPeak = this.#peak;
    this.#peak = this.#depth++;
    this.deepen();
    const result = rule();
    this.#depth--;
    this.#peak = Math.max(outerPeak, this.#peak);
    return result;
  }

  /** Notes that a new node wraps all that the current rule has built, as each link of `a + b + c` does. */
  deepen(): void {
    if (++this.#peak <= sqlLimits.depthMax) return;
    const message = `the statement nests or chains more than ${sqlLimits.depthMax} levels deep`;
    throw errorAt('LIMIT_EXCEEDED', message, this.peek());
  }
}
