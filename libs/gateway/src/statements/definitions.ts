import { changeCatalog, objectNotFound } from '@millrace/cluster';
import { checkName, isObject, MillraceError, parseJson, qualifiedName, quoted, type TableName } from '@millrace/model';
import type { ViewDefinition } from '@millrace/sql';
import type { StatementContext } from './statement.js';

export const definitionFormatVersion = 1;

/** What the catalog holds of a view or a function. A session holds the same of a temporary one, as JSON. */
export interface Definitions {
  readonly view: ViewDefinition & { readonly version: number; readonly comment?: string | undefined };
  readonly function: { readonly version: number; readonly module: string; readonly returns: string };
}

type DefinitionKind = keyof Definitions;

const isText = (value: unknown): boolean => typeof value === 'string';

const shapes: Record<DefinitionKind, (value: Record<string, unknown>) => boolean> = {
  view: ({ queryText, database, comment, columns }) => {
    const names = columns ?? [];
    return Array.isArray(names) && [queryText, database, comment ?? '', ...names].every(isText);
  },
  function: ({ module, returns }) => isText(module) && isText(returns),
};

function temporaryKey(kind: DefinitionKind, name: TableName): string {
  return `${kind}:${qualifiedName(name)}`;
}

export function temporaryDefinition<Kind extends DefinitionKind>(
  { session }: Pick<StatementContext, 'session'>,
  kind: Kind,
  name: TableName,
): Definitions[Kind] | undefined {
  const text = session.temporary.get(temporaryKey(kind, name));
  return text === undefined ? undefined : checked(kind, name, parseJson(text));
}

function storedDefinition<Kind extends DefinitionKind>(
  { cluster }: Pick<StatementContext, 'cluster'>,
  kind: Kind,
  name: TableName,
): Definitions[Kind] | undefined {
  const object = cluster.catalog.object(kind, name);
  return object && checked(kind, name, object.value);
}

/** A temporary definition hides a stored one. */
export function definitionOf<Kind extends DefinitionKind>(
  context: Pick<StatementContext, 'cluster' | 'session'>,
  kind: Kind,
  name: TableName,
): Definitions[Kind] | undefined {
  return temporaryDefinition(context, kind, name) ?? storedDefinition(context, kind, name);
}

/** The names of a database's views or functions, stored and temporary. */
export function definedNames({ cluster, session }: StatementContext, kind: DefinitionKind, database: string): string[] {
  const prefix = temporaryKey(kind, { database, name: '' });
  const temporary = [...session.temporary.keys()].filter((key) => key.startsWith(prefix));
  const stored = cluster.catalog.objects(kind).filter((object) => object.database === database);
  return [...new Set([...temporary.map((key) => key.slice(prefix.length)), ...stored.map(({ name }) => name)])];
}

export async function createDefinition<Kind extends DefinitionKind>(
  { cluster, session }: StatementContext,
  kind: Kind,
  name: TableName,
  value: Definitions[Kind],
  { temporary, ifExists }: { readonly temporary: boolean; readonly ifExists: 'fail' | 'keep' | 'replace' },
): Promise<void> {
  if (!temporary) {
    await changeCatalog(cluster.link, { kind: 'put-object', object: { kind, ...name, value, uses: [] }, ifExists });
    return;
  }
  checkName(kind, name.name);
  cluster.catalog.requireDatabase(name.database);
  const key = temporaryKey(kind, name);
  if (!session.temporary.has(key) || ifExists === 'replace') session.setTemporary(key, JSON.stringify(value));
  else if (ifExists === 'fail') {
    throw new MillraceError('ALREADY_EXISTS', `temporary ${kind} ${quoted(qualifiedName(name))} already exists`);
  }
}

/** Drops what the name stands for in the session, so a temporary definition goes before the stored one that it hides. */
export async function dropDefinition(
  { cluster, session }: StatementContext,
  kind: DefinitionKind,
  name: TableName,
  { temporary, ifExists }: { readonly temporary: boolean; readonly ifExists: boolean },
): Promise<void> {
  if (session.temporary.delete(temporaryKey(kind, name))) return;
  if (!temporary) await changeCatalog(cluster.link, { kind: 'drop-object', object: { kind, ...name }, ifExists });
  else if (!ifExists) throw objectNotFound(kind, name).within('among the temporary ones');
}

/** A session comes from the client, so its definitions may be anything. */
function checked<Kind extends DefinitionKind>(kind: Kind, name: TableName, value: unknown): Definitions[Kind] {
  if (isObject(value) && value.version === definitionFormatVersion && shapes[kind](value)) {
    const members = Object.entries(value).filter(([, member]) => member !== null);
    return Object.fromEntries(members) as unknown as Definitions[Kind];
  }
  throw new MillraceError('UNKNOWN_FORMAT', `the definition of ${kind} ${qualifiedName(name)} cannot be read`);
}
