import { type Newline, tooLong } from './lines.js';
import { recordCharactersMax } from './records.js';

export interface Frame {
  readonly line: number;
  readonly text: string;
}

/**
 * Finds the elements of a JSON array, or values that follow one another, and the line of each. It parses nothing, so
 * a broken element spoils no other, and every number reaches the parser with all its digits.
 */
export class JsonFrames {
  #frames: Frame[] = [];
  #line = 1;
  /** The line on which the array of rows opened, while it is open. */
  #arrayLine: number | undefined;
  /** The line on which the current element started, while there is one. */
  #startLine: number | undefined;
  /** The current element's text from earlier pieces. */
  #earlier = '';
  #piece = '';
  #start = 0;
  #depth = 0;
  #within: 'string' | 'escape' | 'comment' | undefined;
  #isAfterComma = false;

  constructor(private readonly newline: Newline) {}

  take(piece: string): Frame[] {
    [this.#frames, this.#piece, this.#start] = [[], piece, 0];
    for (let at = 0; at < piece.length; at++) {
      const character = piece[at] as string;
      if (character === this.newline) {
        this.#line++;
        // No string holds a raw line break, so a missing quote does no harm past its line.
        this.#within = undefined;
        if (this.#depth === 0) this.#finish(at);
      } else if (this.#within) this.#skip(character);
      else if (character > ' ' && (this.#startLine !== undefined || this.#begins(character, at))) {
        this.#step(character, at);
      }
    }
    if (this.#startLine !== undefined) this.#earlier += piece.slice(this.#start);
    if (this.#earlier.length > recordCharactersMax) throw tooLong(this.#startLine as number);
    return this.#frames;
  }

  /** What is left when the file ends. */
  end(): Frame & { readonly isCut: boolean } {
    const isCut = this.#depth > 0 || this.#arrayLine !== undefined;
    return { line: this.#startLine ?? this.#arrayLine ?? this.#line, text: this.#earlier.trim(), isCut };
  }

  #skip(character: string): void {
    if (this.#within === 'escape') this.#within = 'string';
    else if (this.#within === 'string' && character === '\\') this.#within = 'escape';
    else if (this.#within === 'string' && character === '"') this.#within = undefined;
  }

  /** Deals with what stands between elements, and says whether one starts here. */
  #begins(character: string, at: number): boolean {
    if (character === '[' && this.#arrayLine === undefined) this.#arrayLine = this.#line;
    else if (character === ']') this.#arrayLine = undefined;
    else if (character === '/' || character === '`') this.#within = 'comment';
    else if (character !== ',' && character !== '\ufeff') [this.#startLine, this.#start] = [this.#line, at];
    return this.#startLine !== undefined;
  }

  #step(character: string, at: number): void {
    // An object cannot stand where a member's name should, so the element before it lacks its closing brace.
    const isNext = character === '{' && this.#depth === 1 && this.#isAfterComma && this.#isObject();
    if (isNext || (this.#depth === 0 && (character === ',' || character === ']'))) {
      this.#finish(at);
      if (!this.#begins(character, at)) return;
    }
    this.#isAfterComma = character === ',';
    if (character === '"') this.#within = 'string';
    else if (character === '{' || character === '[') this.#depth++;
    else if ((character === '}' || character === ']') && --this.#depth <= 0) this.#finish(at + 1);
  }

  #isObject(): boolean {
    return (this.#earlier[0] ?? this.#piece[this.#start]) === '{';
  }

  #finish(end: number): void {
    if (this.#startLine === undefined) return;
    this.#frames.push({ line: this.#startLine, text: (this.#earlier + this.#piece.slice(this.#start, end)).trim() });
    [this.#startLine, this.#earlier, this.#depth] = [undefined, '', 0];
  }
}
