import type { SourceLocation } from '../errors.js';
import type { BoundSyntax, CallSyntax, OrderItem, Syntax, WindowSyntax } from './ast.js';
import { call } from './clauses.js';
import type { Parser } from './parser.js';
import { specialForms } from './special-forms.js';

/** Parses from the opening parenthesis of a call to the end of its FILTER and OVER clauses. */
export function functionCall(parser: Parser, parts: readonly string[], at: SourceLocation): Syntax {
  const name = parts.at(-1) as string;
  const special = parts.length === 1 ? specialForms.get(name.toUpperCase()) : undefined;
  if (special) return parser.parenthesised(() => special(parser, name.toUpperCase(), at));
  let result: CallSyntax = parser.parenthesised(() => plainArguments(parser, name, at));
  if (parts.length > 1) result = { ...result, database: parts.at(-2) };
  if (parser.accept('WITHIN', 'GROUP')) result = { ...result, orderBy: parser.parenthesised(() => orderBy(parser)) };
  if (ignoresNulls(parser)) result = { ...result, ignoreNulls: true };
  if (parser.accept('FILTER', '(')) {
    parser.expect('WHERE');
    result = { ...result, filter: parser.expression() };
    parser.expect(')');
  }
  if (!parser.accept('OVER')) return result;
  const over = parser.sees('(') ? windowSpec(parser) : { base: parser.name('a window'), partitionBy: [], orderBy: [] };
  return { ...result, over };
}

function plainArguments(parser: Parser, name: string, at: SourceLocation): CallSyntax {
  if (parser.sees(')')) return call(name, [], at);
  if (parser.accept('*')) return { ...call(name, [], at), isStar: true };
  const distinct = parser.accept('DISTINCT');
  if (parser.sees('ALL') && parser.seesName(1)) parser.next();
  let result = call(name, parser.expressions(), at);
  if (distinct) result = { ...result, distinct };
  if (ignoresNulls(parser)) result = { ...result, ignoreNulls: true };
  return parser.sees('ORDER') ? { ...result, orderBy: orderBy(parser) } : result;
}

function ignoresNulls(parser: Parser): boolean {
  return !parser.accept('RESPECT', 'NULLS') && parser.accept('IGNORE', 'NULLS');
}

/** An ORDER BY clause, or nothing. */
export function orderBy(parser: Parser): OrderItem[] {
  if (!parser.accept('ORDER')) return [];
  parser.expect('BY');
  return parser.list(() => {
    const value = parser.expression();
    const descending = parser.acceptAny('ASC', 'DESC') === 'DESC';
    const nullsFirst = parser.accept('NULLS') ? parser.expectAny('FIRST', 'LAST') === 'FIRST' : undefined;
    return { value, descending, nullsFirst };
  });
}

export function windowSpec(parser: Parser): WindowSyntax {
  return parser.parenthesised(() => {
    const named = parser.seesName() && !['PARTITION', 'ORDER', 'ROWS', 'RANGE'].includes(parser.peek().key);
    const base = named ? parser.name() : undefined;
    const partitionBy = parser.accept('PARTITION', 'BY') ? parser.expressions() : [];
    return { base, partitionBy, orderBy: orderBy(parser), frame: frame(parser) };
  });
}

function frame(parser: Parser): WindowSyntax['frame'] {
  const word = parser.acceptAny('ROWS', 'RANGE');
  if (!word) return undefined;
  const unit = word === 'ROWS' ? 'rows' : 'range';
  if (!parser.accept('BETWEEN')) return { unit, start: frameBound(parser), end: { kind: 'current' } };
  const start = frameBound(parser);
  parser.expect('AND');
  return { unit, start, end: frameBound(parser) };
}

function frameBound(parser: Parser): BoundSyntax {
  if (parser.accept('CURRENT', 'ROW')) return { kind: 'current' };
  const offset = parser.accept('UNBOUNDED') ? undefined : parser.expression();
  const kind = parser.expectAny('PRECEDING', 'FOLLOWING') === 'PRECEDING' ? 'preceding' : 'following';
  return offset ? { kind, offset } : { kind: `unbounded-${kind}` };
}
