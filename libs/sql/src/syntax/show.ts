import type { ShowFilter, ShowListing, StatementBody } from './ast.js';
import { databaseName, objectName, partitionSpec } from './clauses.js';
import type { Cursor } from './cursor.js';

/** What follows SHOW. */
export function show(cursor: Cursor): StatementBody {
  if (cursor.accept('USER', 'FUNCTIONS')) return listing(cursor, 'functions', true);
  if (cursor.accept('SCHEMAS')) return listing(cursor, 'databases');
  const listings = ['CATALOGS', 'DATABASES', 'TABLES', 'VIEWS', 'FUNCTIONS', 'JOBS'] as const;
  const word = cursor.expectAny(...listings, 'MATERIALIZED', 'PARTITIONS', 'COLUMNS', 'CURRENT', 'CREATE');
  switch (word) {
    case 'MATERIALIZED':
      cursor.expectAny('VIEWS', 'TABLES');
      return listing(cursor, 'materialized-views');
    case 'PARTITIONS': {
      const table = objectName(cursor);
      return { kind: 'show-partitions', table, partition: cursor.accept('PARTITION') ? partitionSpec(cursor) : [] };
    }
    case 'COLUMNS':
      cursor.expectAny('FROM', 'IN');
      return { kind: 'show-columns', table: objectName(cursor), filter: filter(cursor) };
    case 'CURRENT':
      return {
        kind: 'show-current',
        what: cursor.expectAny('CATALOG', 'DATABASE') === 'CATALOG' ? 'catalog' : 'database',
      };
    case 'CREATE': {
      const materialized = cursor.accept('MATERIALIZED');
      const what = cursor.expectAny('TABLE', 'VIEW') === 'TABLE' ? 'table' : 'view';
      return { kind: 'show-create', what: materialized ? 'materialized-view' : what, name: objectName(cursor) };
    }
    default:
      return listing(cursor, word.toLowerCase() as Lowercase<typeof word>);
  }
}

function listing(cursor: Cursor, what: ShowListing, userOnly = false): StatementBody {
  const database = cursor.acceptAny('FROM', 'IN') ? databaseName(cursor) : undefined;
  return { kind: 'show', what, database, userOnly, filter: filter(cursor) };
}

function filter(cursor: Cursor): ShowFilter | undefined {
  const negated = cursor.accept('NOT');
  const word = negated ? cursor.expectAny('LIKE', 'ILIKE') : cursor.acceptAny('LIKE', 'ILIKE');
  return word && { pattern: cursor.string('a pattern in single quotes'), negated, ignoreCase: word === 'ILIKE' };
}
