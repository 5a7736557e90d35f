import { errorAt, type SourceLocation } from '../errors.js';
import type { Syntax } from './ast.js';
import { functionCall } from './calls.js';
import { call, seesQuery } from './clauses.js';
import type { Parser } from './parser.js';
import { intervalUnit, timeUnitOf } from './units.js';

/** The only words that cannot name a column without backticks. */
const reserved = new Set(
  'AND AS CASE DISTINCT ELSE FALSE FROM HAVING IN IS JOIN NOT NULL ON OR SELECT THEN TRUE UNION WHEN WHERE'.split(' '),
);

const comparisons = new Map([
  ...['=', '<>', '<', '<=', '>', '>='].map((symbol) => [symbol, symbol] as const),
  ['!=', '<>'],
  ['==', '='],
  ['<=>', 'IS NOT DISTINCT FROM'],
]);

export function expression(parser: Parser): Syntax {
  return parser.nested(() => flatChain(parser, 'OR', conjunction));
}

/** An expression without comparisons or logic, for places where IN or AND belongs to the enclosing form. */
export function operand(parser: Parser): Syntax {
  return parser.nested(() => sum(parser));
}

function conjunction(parser: Parser): Syntax {
  return flatChain(parser, 'AND', negation);
}

function flatChain(parser: Parser, word: string, item: (parser: Parser) => Syntax): Syntax {
  const first = item(parser);
  if (!parser.sees(word)) return first;
  const args = [first];
  while (parser.accept(word)) args.push(parser.nested(() => item(parser)));
  return call(word, args, first.at);
}

function negation(parser: Parser): Syntax {
  if (parser.sees('NOT')) {
    const at = parser.location();
    parser.next();
    return call('NOT', [parser.nested(() => negation(parser))], at);
  }
  let left = sum(parser);
  for (let next = predicate(parser, left); next; next = predicate(parser, left)) {
    parser.deepen();
    left = next;
  }
  return left;
}

const negatable = new Set(['IN', 'BETWEEN', 'LIKE', 'ILIKE', 'RLIKE', 'REGEXP', 'SIMILAR']);

function predicate(parser: Parser, left: Syntax): Syntax | undefined {
  const { key, line, column } = parser.peek();
  const comparison = comparisons.get(key);
  const negated = key === 'NOT' && negatable.has(parser.peek(1).key);
  if (!comparison && !negated && key !== 'IS' && !negatable.has(key)) return undefined;
  const at = { line, column };
  parser.next();
  if (comparison) return call(comparison, [left, sum(parser)], at);
  if (key === 'IS') return isTest(parser, left, at);
  const test = wordTest(parser, negated ? parser.next().key : key, left, at);
  return negated ? call('NOT', [test], at) : test;
}

function isTest(parser: Parser, left: Syntax, at: SourceLocation): Syntax {
  const negated = parser.accept('NOT');
  const word = parser.expectAny('NULL', 'TRUE', 'FALSE', 'UNKNOWN', 'DISTINCT', 'JSON');
  if (word === 'NULL' || word === 'UNKNOWN') return call(negated ? 'IS NOT NULL' : 'IS NULL', [left], at);
  if (word === 'DISTINCT') {
    parser.expect('FROM');
    const same = call('IS NOT DISTINCT FROM', [left, sum(parser)], at);
    return negated ? same : call('NOT', [same], at);
  }
  const args = [left];
  if (word === 'JSON') {
    args.push({ kind: 'string', text: parser.acceptAny('VALUE', 'OBJECT', 'ARRAY', 'SCALAR') ?? 'VALUE', at });
  }
  const test = call(`IS ${word}`, args, at);
  return negated ? call('NOT', [test], at) : test;
}

function wordTest(parser: Parser, word: string, left: Syntax, at: SourceLocation): Syntax {
  if (word === 'IN') {
    return parser.parenthesised(() => {
      if (seesQuery(parser)) return { kind: 'in-query', operand: left, query: parser.query(), at };
      return call('IN', [left, ...parser.expressions()], at);
    });
  }
  if (word === 'BETWEEN') {
    const low = sum(parser);
    parser.expect('AND');
    return call('BETWEEN', [left, low, sum(parser)], at);
  }
  if (word === 'RLIKE' || word === 'REGEXP') return call('REGEXP', [left, sum(parser)], at);
  if (word === 'SIMILAR') parser.expect('TO');
  const args = [left, sum(parser)];
  if (parser.accept('ESCAPE')) args.push(sum(parser));
  return call(word === 'SIMILAR' ? 'SIMILAR TO' : word, args, at);
}

const sumSymbols = new Set(['+', '-', '||']);
const productSymbols = new Set(['*', '/', '%']);

function sum(parser: Parser): Syntax {
  return leftChain(parser, sumSymbols, product);
}

function product(parser: Parser): Syntax {
  return leftChain(parser, productSymbols, signed);
}

function leftChain(parser: Parser, symbols: ReadonlySet<string>, item: (parser: Parser) => Syntax): Syntax {
  let left = item(parser);
  while (symbols.has(parser.peek().key)) {
    const at = parser.location();
    const { key } = parser.next();
    left = call(key, [left, parser.nested(() => item(parser))], at);
    parser.deepen();
  }
  return left;
}

function signed(parser: Parser): Syntax {
  const at = parser.location();
  const sign = parser.acceptAny('-', '+');
  if (!sign) return accessors(parser, primary(parser, at));
  // The sign belongs to the literal, or the least INT and BIGINT would get a wider type.
  if (sign === '-' && parser.peek().kind === 'number') return { kind: 'number', text: `-${parser.next().text}`, at };
  const value = parser.nested(() => signed(parser));
  return sign === '-' ? call('NEGATE', [value], at) : value;
}

function accessors(parser: Parser, base: Syntax): Syntax {
  for (let value = base; ; parser.deepen()) {
    const { key } = parser.peek();
    if (key !== '[' && key !== '.') return value;
    const at = parser.location();
    parser.next();
    if (key === '.') {
      value = { kind: 'field', operand: value, name: parser.name('a field name'), at };
    } else {
      value = call('ITEM', [value, expression(parser)], at);
      parser.expect(']');
    }
  }
}

function primary(parser: Parser, at: SourceLocation): Syntax {
  const { kind, key } = parser.peek();
  if (kind === 'number' || kind === 'string' || kind === 'hex') return { kind, text: parser.next().text, at };
  if (key === '(') {
    return parser.parenthesised(() => {
      if (seesQuery(parser)) return { kind: 'subquery', query: parser.query(), at };
      const items = parser.expressions();
      return items.length === 1 ? (items[0] as Syntax) : call('ROW', items, at);
    });
  }
  const special = kind === 'word' ? keywordForm(parser, key, at) : undefined;
  if (special) return special;
  if (!parser.seesName() || reserved.has(key)) throw parser.expected('an expression');
  const parts = [parser.name()];
  while (parser.accept('.')) {
    parts.push(parser.name());
    parser.deepen();
  }
  if (!parser.sees('(')) return { kind: 'name', parts, at };
  if (parts.length > 3) throw errorAt('SQL_SYNTAX', 'a function name has at most 3 parts', at);
  return functionCall(parser, parts, at);
}

/** Forms that start with a word, which is a plain name when the rest of the form does not follow. */
function keywordForm(parser: Parser, key: string, at: SourceLocation): Syntax | undefined {
  if (parser.accept('NULL')) return { kind: 'null', at };
  if (parser.acceptAny('TRUE', 'FALSE')) return { kind: 'boolean', value: key === 'TRUE', at };
  if (parser.accept('CASE')) return caseForm(parser, at);
  if (parser.accept('EXISTS', '(')) {
    const inner = parser.query();
    parser.expect(')');
    return { kind: 'exists', query: inner, at };
  }
  if (parser.accept('ARRAY', '[') || parser.accept('MAP', '[')) {
    const items = parser.sees(']') ? [] : parser.expressions();
    parser.expect(']');
    return call(key, items, at);
  }
  if ((key === 'DATE' || key === 'TIME' || key === 'TIMESTAMP') && parser.peek(1).kind === 'string') {
    parser.next();
    return { kind: key.toLowerCase() as Lowercase<typeof key>, text: parser.string(), at };
  }
  return key === 'INTERVAL' && seesIntervalAmount(parser) ? intervalForm(parser, at) : undefined;
}

function seesIntervalAmount(parser: Parser): boolean {
  const { kind, key } = parser.peek(1);
  if (kind === 'string' || kind === 'number' || key === '(') return true;
  const unitDistance = key === '-' ? 3 : 2;
  return (key === '-' || (parser.seesName(1) && !reserved.has(key))) && !!timeUnitOf(parser.peek(unitDistance).key);
}

function intervalForm(parser: Parser, at: SourceLocation): Syntax {
  parser.next();
  const amount = parser.nested(() => signed(parser));
  const unit = intervalUnit(parser);
  return { kind: 'interval', amount, unit, toUnit: parser.accept('TO') ? intervalUnit(parser) : undefined, at };
}

function caseForm(parser: Parser, at: SourceLocation): Syntax {
  const subject = parser.sees('WHEN') ? undefined : expression(parser);
  const branches: [Syntax, Syntax][] = [];
  do {
    parser.expect('WHEN');
    const tests = subject ? parser.expressions() : [expression(parser)];
    parser.expect('THEN');
    const result = expression(parser);
    for (const test of tests) branches.push([test, result]);
  } while (parser.sees('WHEN'));
  const otherwise = parser.accept('ELSE') ? expression(parser) : undefined;
  parser.expect('END');
  return { kind: 'case', operand: subject, branches, otherwise, at };
}
