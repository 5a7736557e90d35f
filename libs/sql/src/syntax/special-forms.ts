import { formatType } from '@millrace/model';
import type { SourceLocation } from '../errors.js';
import type { Syntax } from './ast.js';
import { call } from './clauses.js';
import type { Parser } from './parser.js';
import { dataType } from './types.js';
import { intervalUnit } from './units.js';

/** Parses what stands between a call's parentheses. */
type Form = (parser: Parser, name: string, at: SourceLocation) => Syntax;

function text(value: string, at: SourceLocation): Syntax {
  return { kind: 'string', text: value, at };
}

const cast: Form = (parser, name, at) => {
  const value = parser.expression();
  parser.expect('AS');
  return { kind: 'cast', operand: value, type: dataType(parser), safe: name === 'TRY_CAST', at };
};

const extract: Form = (parser, name, at) => {
  const unit = text(parser.name('a unit of time such as DAY').toUpperCase(), at);
  parser.expect('FROM');
  return call(name, [unit, parser.expression()], at);
};

const unitFirst: Form = (parser, name, at) => {
  const unit = text(parser.peek().kind === 'string' ? parser.string() : intervalUnit(parser), at);
  parser.expect(',');
  return call(name, [unit, ...parser.expressions()], at);
};

const rounding: Form = (parser, name, at) => {
  const value = parser.expression();
  if (!parser.accept('TO')) return call(name, [value], at);
  return call(name === 'FLOOR' ? 'DATE_TRUNC' : 'DATE_CEIL', [text(intervalUnit(parser), at), value], at);
};

/** Arguments that are parted by the given words, in order, or by commas. */
function partedBy(...words: string[]): Form {
  return (parser, name, at) => {
    const args = [parser.operand()];
    for (const word of words) {
      if (!parser.acceptAny(word, ',')) break;
      args.push(parser.operand());
    }
    return call(name, args, at);
  };
}

const trim: Form = (parser, _name, at) => {
  const isColumn = parser.peek(1).key === ')';
  const side = isColumn ? undefined : parser.acceptAny('BOTH', 'LEADING', 'TRAILING');
  const name = side === 'LEADING' ? 'LTRIM' : side === 'TRAILING' ? 'RTRIM' : 'TRIM';
  if (parser.accept('FROM')) return call(name, [parser.expression()], at);
  const args = parser.expressions();
  return call(name, parser.accept('FROM') ? [parser.expression(), ...args] : args, at);
};

/** `JSON_VALUE(json, path [RETURNING type] [NULL | DEFAULT value ON EMPTY | ERROR]...)`. */
const jsonValue: Form = (parser, name, at) => {
  const args = parser.expressions();
  const type = parser.accept('RETURNING') ? formatType(dataType(parser)) : 'STRING';
  const fallbacks: Record<'EMPTY' | 'ERROR', Syntax> = { EMPTY: { kind: 'null', at }, ERROR: { kind: 'null', at } };
  while (!parser.sees(')')) {
    const fallback: Syntax = parser.expectAny('NULL', 'DEFAULT') === 'NULL' ? { kind: 'null', at } : parser.operand();
    parser.expect('ON');
    fallbacks[parser.expectAny('EMPTY', 'ERROR')] = fallback;
  }
  return call(name, [...args, text(type, at), fallbacks.EMPTY, fallbacks.ERROR], at);
};

/** What a nested JSON_OBJECT or JSON_ARRAY makes goes in as JSON, not as text. */
function jsonMember(parser: Parser): Syntax {
  const value = parser.expression();
  const isJson = value.kind === 'call' && (value.name === 'JSON_OBJECT' || value.name === 'JSON_ARRAY');
  return isJson ? call('PARSE_JSON', [value], value.at) : value;
}

/** JSON_OBJECT and JSON_ARRAY; the first argument of the call says whether NULLs are kept. */
const jsonConstructor: Form = (parser, name, at) => {
  const member = (): Syntax[] => {
    if (name === 'JSON_ARRAY') return [jsonMember(parser)];
    if (parser.peek(1).kind === 'string' || parser.peek(2).key === 'VALUE') parser.accept('KEY');
    const key = parser.expression();
    parser.expectAny('VALUE', ':', ',');
    return [key, jsonMember(parser)];
  };
  const args = parser.sees(')') ? [] : parser.list(member).flat();
  const onNull = parser.acceptAny('NULL', 'ABSENT');
  if (onNull) parser.expect('ON', 'NULL');
  return call(name, [{ kind: 'boolean', value: onNull ? onNull === 'NULL' : name === 'JSON_OBJECT', at }, ...args], at);
};

/** Functions whose arguments are not a plain list. */
export const specialForms: ReadonlyMap<string, Form> = new Map([
  ['CAST', cast],
  ['TRY_CAST', cast],
  ['EXTRACT', extract],
  ['TIMESTAMPADD', unitFirst],
  ['TIMESTAMPDIFF', unitFirst],
  ['FLOOR', rounding],
  ['CEIL', rounding],
  ['CEILING', rounding],
  ['SUBSTRING', partedBy('FROM', 'FOR')],
  ['POSITION', partedBy('IN', 'FROM')],
  ['OVERLAY', partedBy('PLACING', 'FROM', 'FOR')],
  ['TRIM', trim],
  ['JSON_VALUE', jsonValue],
  ['JSON_OBJECT', jsonConstructor],
  ['JSON_ARRAY', jsonConstructor],
]);
