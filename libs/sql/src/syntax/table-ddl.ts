import type { DataType } from '@millrace/model';
import type { Alteration, ColumnAnchor, ColumnSpec, OptionList, PartitionSpec, TableSpec } from '@millrace/schema';
import { errorAt } from '../errors.js';
import type { StatementBody } from './ast.js';
import { comment, objectName, optionList, partitionSpec } from './clauses.js';
import { expression } from './expressions.js';
import type { Parser } from './parser.js';
import { dataType } from './types.js';

/** What the list in parentheses has declared so far. */
interface Elements {
  columns: ColumnSpec[];
  primaryKey: string[];
  watermark?: TableSpec['watermark'];
}

export function tableSpec(parser: Parser): TableSpec {
  const elements: Elements = { columns: [], primaryKey: [] };
  refuseDerived(parser);
  parser.parenthesised(() => parser.list(() => element(parser, elements)));
  const clauses = tableClauses(parser, elements.columns);
  refuseDerived(parser);
  return { ...elements, ...clauses };
}

function refuseDerived(parser: Parser): void {
  if (!parser.sees('AS') && !parser.sees('LIKE')) return;
  const advice = 'list the columns, or use CREATE MATERIALIZED VIEW';
  throw parser.unsupported(`CREATE TABLE ... ${parser.peek().key} is not supported; ${advice}`);
}

/** The clauses after the columns, in any order. A partition column that comes with a type joins `columns`. */
export function tableClauses(
  parser: Parser,
  columns?: ColumnSpec[],
): Pick<TableSpec, 'comment' | 'partitionKey' | 'options'> {
  let described: { comment?: string } = {};
  let partitionKey: string[] = [];
  const options: OptionList[] = [];
  const partitionColumn = (): string => {
    const name = parser.name('a column name');
    if (columns && parser.seesName()) columns.push({ name, type: dataType(parser), ...comment(parser) });
    return name;
  };
  for (;;) {
    if (parser.sees('COMMENT')) described = comment(parser);
    else if (parser.accept('PARTITIONED', 'BY'))
      partitionKey = parser.parenthesised(() => parser.list(partitionColumn));
    else if (parser.accept('DISTRIBUTED')) options.push(distribution(parser));
    else if (parser.acceptAny('WITH', 'TBLPROPERTIES')) options.push(optionList(parser));
    else if (parser.accept('USING')) parser.name('a table format');
    else return { ...described, partitionKey, options: options.flat() };
  }
}

function distribution(parser: Parser): OptionList {
  const options: [string, string][] = [];
  if (!parser.sees('INTO')) {
    parser.expect('BY');
    parser.accept('HASH');
    options.push(['bucket.key', parser.names().join(',')]);
  }
  if (parser.accept('INTO')) {
    options.push(['bucket.num', String(parser.integer())]);
    parser.expect('BUCKETS');
  }
  return options;
}

function seesKeyConstraint(parser: Parser): boolean {
  return parser.sees('PRIMARY', 'KEY') || (parser.sees('CONSTRAINT') && parser.peek(2).key === 'PRIMARY');
}

/** A PRIMARY KEY constraint, or undefined when none follows. Within a column's definition it lists no columns. */
export function keyConstraint(parser: Parser, column?: string): string[] | undefined {
  if (!seesKeyConstraint(parser)) return undefined;
  if (parser.accept('CONSTRAINT')) parser.name();
  parser.expect('PRIMARY', 'KEY');
  const key = column === undefined ? parser.names() : [column];
  parser.accept('NOT', 'ENFORCED');
  return key;
}

function declareKey(parser: Parser, elements: Elements, column?: string): boolean {
  const at = parser.location();
  const key = keyConstraint(parser, column);
  if (!key) return false;
  if (elements.primaryKey.length > 0) throw errorAt('INVALID_TABLE', 'a table can have only one primary key', at);
  elements.primaryKey = key;
  return true;
}

function element(parser: Parser, elements: Elements): void {
  if (declareKey(parser, elements)) return;
  if (parser.sees('UNIQUE', '(')) throw parser.unsupported('UNIQUE constraints are not supported');
  const at = parser.location();
  if (!parser.accept('WATERMARK', 'FOR')) {
    elements.columns.push(columnSpec(parser, elements));
    return;
  }
  if (elements.watermark) throw errorAt('INVALID_TABLE', 'a table can have only one watermark', at);
  const column = parser.name('a column name');
  parser.expect('AS');
  elements.watermark = { column, expression: expressionText(parser) };
}

function expressionText(parser: Parser): string {
  return parser.withText(() => expression(parser))[1];
}

function columnSpec(parser: Parser, elements?: Elements): ColumnSpec {
  const name = parser.name('a column name');
  if (parser.accept('AS')) return { name, expression: expressionText(parser), ...comment(parser) };
  let type: DataType = dataType(parser);
  let described: { comment?: string } = {};
  for (;;) {
    if (parser.sees('METADATA')) throw parser.unsupported('metadata columns are not supported');
    if (parser.sees('DEFAULT')) throw parser.unsupported('column defaults are not supported');
    if (parser.sees('COMMENT')) described = comment(parser);
    else if (parser.accept('NOT', 'NULL')) type = { ...type, notNull: true };
    else if (!elements || !declareKey(parser, elements, name)) return { name, type, ...described };
  }
}

/** What follows ALTER TABLE. */
export function alterTable(parser: Parser): StatementBody {
  const ifExists = parser.accept('IF', 'EXISTS');
  const table = objectName(parser);
  const adds = parser.sees('ADD', 'PARTITION', '(') || parser.sees('ADD', 'IF', 'NOT', 'EXISTS');
  if (!adds && !parser.sees('DROP', 'PARTITION', '(') && !parser.sees('DROP', 'IF', 'EXISTS')) {
    return { kind: 'alter-table', table, ifExists, alterations: parser.list(() => alterations(parser)).flat() };
  }
  parser.next();
  const lenient = adds ? parser.accept('IF', 'NOT', 'EXISTS') : parser.accept('IF', 'EXISTS');
  const partitions: PartitionSpec[] = [];
  do {
    parser.expect('PARTITION');
    partitions.push(partitionSpec(parser));
  } while (parser.accept(',') || parser.sees('PARTITION'));
  return { kind: adds ? 'add-partitions' : 'drop-partitions', table, ifExists, lenient, partitions };
}

function alterations(parser: Parser): Alteration[] {
  const verb = parser.expectAny('ADD', 'MODIFY', 'ALTER', 'DROP', 'RENAME', 'SET', 'RESET', 'UNSET');
  if (verb === 'SET' || verb === 'RESET' || verb === 'UNSET') {
    parser.accept('TBLPROPERTIES');
    if (verb === 'SET') return [{ kind: 'set-options', options: optionList(parser) }];
    return [{ kind: 'reset-options', names: parser.tuple(() => parser.string()) }];
  }
  if (seesKeyConstraint(parser) || parser.sees('WATERMARK', 'FOR')) {
    throw parser.unsupported('the primary key and the watermark of a table cannot be changed');
  }
  if (verb === 'RENAME' && parser.sees('TO') && parser.peek(1).key !== 'TO') {
    throw parser.unsupported('tables cannot be renamed');
  }
  if (parser.seesName(1) || parser.peek(1).key === '(') parser.acceptAny('COLUMN', 'COLUMNS');
  const one = (): Alteration => columnAlteration(parser, verb);
  return parser.sees('(') ? parser.parenthesised(() => parser.list(one)) : [one()];
}

function columnAlteration(parser: Parser, verb: 'ADD' | 'MODIFY' | 'ALTER' | 'DROP' | 'RENAME'): Alteration {
  if (verb === 'ADD' || verb === 'MODIFY') {
    return { kind: verb === 'ADD' ? 'add-column' : 'modify-column', column: columnSpec(parser), ...place(parser) };
  }
  const name = parser.name('a column name');
  if (verb === 'DROP') return { kind: 'drop-column', name };
  if (verb === 'RENAME') {
    parser.expect('TO');
    return { kind: 'rename-column', from: name, to: parser.name('a column name') };
  }
  parser.accept('SET', 'DATA');
  parser.expect('TYPE');
  return { kind: 'retype-column', name, type: dataType(parser) };
}

function place(parser: Parser): { place?: ColumnAnchor } {
  if (parser.accept('FIRST')) return { place: 'first' };
  return parser.accept('AFTER') ? { place: { after: parser.name('a column name') } } : {};
}
