import { Lexer } from './lexer.js';

export interface SplitScript {
  /** The text of each statement that a semicolon has ended, without it. A statement set is one statement. */
  readonly statements: string[];
  /** Where in the text each statement starts. */
  readonly starts: number[];
  /** The unfinished statement at the end; empty when only space and comments are left. */
  readonly rest: string;
}

/** Finds where statements end without parsing them, so it never throws. A shell reads on while `rest` is not empty. */
export function splitStatements(text: string): SplitScript {
  const lexer = new Lexer(text);
  const statements: string[] = [];
  const starts: number[] = [];
  let start: number | undefined;
  let previous = { key: '', end: 0 };
  let inSet = false;
  let openCases = 0;
  for (let token = lexer.next(); token.kind !== 'end'; previous = token, token = lexer.next()) {
    if (token.key === ';' && !inSet) {
      if (start !== undefined) {
        statements.push(text.slice(start, previous.end));
        starts.push(start);
      }
      start = undefined;
      continue;
    }
    if (start === undefined && token.kind === 'hint') continue;
    start ??= token.start;
    if (token.key === 'SET' && previous.key === 'STATEMENT') {
      inSet = /^(BEGIN|EXECUTE|EXPLAIN|STATEMENT)/i.test(text.slice(start, start + 9));
    } else if (token.key === ';') openCases = 0;
    else if (token.key === 'CASE') openCases++;
    else if (token.key === 'END' && openCases > 0) openCases--;
    else if (token.key === 'END' && endsStatement(text, token.end)) inSet = false;
  }
  return { statements, starts, rest: start === undefined ? '' : text.slice(start) };
}

/** Tells the END of a set from a column called `end`. */
function endsStatement(text: string, offset: number): boolean {
  const following = /\s*(?:;|--|\/\*|$)/y;
  following.lastIndex = offset;
  return following.test(text);
}
