import { checkName, isToken, MillraceError, quoted, type TableName } from '@millrace/model';
import type { BucketProtocol } from './messages/bucket.js';
import type { TableProtocol } from './messages/catalog.js';
import { clusterRequests, Subjects, type TableRole, tableSubjects } from './subjects.js';

/** A role that a NATS user holds. In `table`, the database or the name may be `*`. */
export type Grant =
  { readonly role: 'node' | 'admin' } | { readonly role: 'writer' | 'reader'; readonly table: TableName };

/** As nats-server's configuration spells a user's `permissions`. */
export interface Permissions {
  readonly publish: { readonly allow: readonly string[] };
  readonly subscribe: { readonly allow: readonly string[] };
}

/** The verbs of a table's actors that the SDK sends for a role. Its public subjects are in `tableSubjects`. */
interface ActorRights {
  readonly bucket: readonly (keyof BucketProtocol)[];
  readonly table: readonly (keyof TableProtocol)[];
}

const rights: Record<TableRole, ActorRights> = {
  writer: { bucket: ['submit', 'writerPosition'], table: ['describe', 'partitions'] },
  reader: { bucket: ['lookup', 'prefix', 'scan', 'read', 'offsets', 'consumer'], table: ['describe'] },
  both: { bucket: ['resolve'], table: [] },
};

const everyTable: TableName = { database: '*', name: '*' };

export function inboxPrefixOf(user: string): string {
  return `_INBOX.${user}`;
}

/** Reads `node`, `admin`, `writer:<database>.<table>` or `reader:<database>.<table>`. */
export function parseGrant(text: string): Grant {
  if (text === 'node' || text === 'admin') return { role: text };
  const [, role, database, name] = /^(writer|reader):([^.]+)\.([^.]+)$/.exec(text) ?? [];
  if ((role === 'writer' || role === 'reader') && database && name) return { role, table: { database, name } };
  const forms = 'node, admin, writer:DATABASE.TABLE or reader:DATABASE.TABLE';
  throw new MillraceError('INVALID_OPTION', `a role is ${forms}, not ${quoted(text)}`);
}

/** All that `user` needs for its roles, and nothing more. Replies come to `inboxPrefixOf(user)`. */
export function permissionsFor(user: string, grants: readonly Grant[], prefix?: string): Permissions {
  if (!isToken(user) || grants.length === 0) {
    const rule = "a name of ASCII letters, digits, '_' or '-', and at least one role";
    throw new MillraceError('INVALID_OPTION', `the user ${quoted(user)} needs ${rule}`);
  }
  const subjects = new Subjects(prefix);
  const publish: string[] = [];
  const subscribe = [`${inboxPrefixOf(user)}.>`];
  if (grants.some(({ role }) => role === 'node')) {
    publish.push(subjects.of('>'), '_INBOX.>', '$JS.API.>', '$KV.>', '$O.>');
    subscribe.push(subjects.of('>'));
  }
  if (grants.some(({ role }) => role === 'admin')) publish.push(...clusterRequests.map((kind) => subjects.of(kind)));
  const [written, read] = [tablesOf(grants, 'writer'), tablesOf(grants, 'reader')];
  const both = written.flatMap((left) => read.flatMap((right) => overlap(left, right)));
  for (const [role, tables] of [
    ['writer', written],
    ['reader', read],
    ['both', both],
  ] as const) {
    for (const { database, name } of tables) {
      for (const [kind, subject] of Object.entries(tableSubjects)) {
        if (subject.role === role)
          (subject.use === 'feed' ? subscribe : publish).push(subjects.of(kind, database, name));
      }
      publish.push(
        ...rights[role].table.map((verb) => subjects.of('actor', '*', 'table', verb, database, name)),
        ...rights[role].bucket.map((verb) => subjects.of('actor', '*', 'bucket', verb, database, name, '>')),
      );
    }
  }
  return { publish: { allow: [...new Set(publish)] }, subscribe: { allow: [...new Set(subscribe)] } };
}

/** The `permissions` member of a user in nats-server's configuration. */
export function permissionsConfig({ publish, subscribe }: Permissions): string {
  const block = (name: string, allow: readonly string[]): string =>
    `  ${name}: {\n    allow: [\n${allow.map((subject) => `      "${subject}"\n`).join('')}    ]\n  }\n`;
  return `permissions: {\n${block('publish', publish.allow)}${block('subscribe', subscribe.allow)}}\n`;
}

function tablesOf(grants: readonly Grant[], role: 'writer' | 'reader'): TableName[] {
  return grants.flatMap((grant) => {
    if (grant.role === 'admin') return [everyTable];
    if (grant.role !== role) return [];
    const { database, name } = grant.table;
    if (database !== '*') checkName('database', database);
    if (name !== '*') checkName('table', name);
    return [grant.table];
  });
}

/** The tables that two patterns both match, as a list of none or one pattern. */
function overlap(left: TableName, right: TableName): TableName[] {
  const meet = (a: string, b: string): string | undefined => (a === '*' ? b : b === '*' || a === b ? a : undefined);
  const [database, name] = [meet(left.database, right.database), meet(left.name, right.name)];
  return database && name ? [{ database, name }] : [];
}
