import { isToken, MillraceError, quoted, type TableName } from '@millrace/model';
import type { Address } from './rpc/address.js';

const defaultPrefix = 'millrace';

/**
 * The public subjects `<prefix>.<kind>.<database>.<table>`, each with the role that may use it. A client publishes to a
 * `stream`, sends a `request` to the gateway, or subscribes to a `feed`.
 *
 * To add a request, list it here or in `clusterRequests`. That grants it to the role, and makes the compiler ask for
 * its handler in libs/gateway/src/gateway.ts.
 */
export const tableSubjects = {
  events: { use: 'stream', role: 'writer' },
  write: { use: 'request', role: 'writer' },
  delete: { use: 'request', role: 'writer' },
  lookup: { use: 'request', role: 'reader' },
  // Resolving inserts a row and returns one.
  resolve: { use: 'request', role: 'both' },
  prefix: { use: 'request', role: 'reader' },
  changes: { use: 'feed', role: 'reader' },
  dead: { use: 'feed', role: 'reader' },
} as const satisfies Record<string, { use: 'stream' | 'request' | 'feed'; role: TableRole }>;

/** The public subjects `<prefix>.<kind>`, which only an admin may use. */
export const clusterRequests = ['sql', 'status'] as const;

export type ClusterRequest = (typeof clusterRequests)[number];
export type TableRole = 'writer' | 'reader' | 'both';
export type TableSubjectKind = keyof typeof tableSubjects;
export type TableRequest = {
  [Kind in TableSubjectKind]: (typeof tableSubjects)[Kind]['use'] extends 'request' ? Kind : never;
}[TableSubjectKind];

/** Every subject and JetStream name of one cluster. Clusters with different prefixes can share a NATS account. */
export class Subjects {
  constructor(readonly prefix: string = defaultPrefix) {
    if (prefix.length > 64 || !prefix.split('.').every(isToken)) {
      const rule = "at most 64 ASCII letters, digits, '_' or '-', in parts joined by '.'";
      throw new MillraceError('INVALID_NAME', `the subject prefix ${quoted(prefix)} must be ${rule}`);
    }
  }

  of(...tokens: (string | number)[]): string {
    return `${this.prefix}.${tokens.join('.')}`;
  }

  table(kind: TableSubjectKind, table: TableName): string {
    return this.of(kind, table.database, table.name);
  }

  /** The tokens of one of this cluster's subjects, after the prefix. */
  tokensOf(subject: string): string[] {
    return subject.slice(this.prefix.length + 1).split('.');
  }

  /** The inverse of `table`. */
  tableOf(subject: string): TableName {
    const [, database = '', name = ''] = this.tokensOf(subject);
    return { database, name };
  }

  /** The verb stands before the path, so one permission can cover a verb on every bucket of a table. */
  actor(address: Address<unknown>, verb: string): string {
    return this.of('actor', address.slot, address.kind, verb, ...address.path);
  }

  /** The name of a stream, key-value store or object store. Distinct prefixes give distinct names. */
  storage(name: string): string {
    return `${this.prefix.replaceAll('_', '_u').replaceAll('.', '_d')}__${name}`;
  }

  /** Where one bucket's log lives. */
  log(table: { readonly id: string; readonly streams: number }, bucket: number): { stream: string; subject: string } {
    const part = bucket % table.streams;
    return { stream: this.logStream(table.id, part), subject: this.of('log', table.id, part, bucket) };
  }

  logStream(tableId: string, part: number): string {
    return this.storage(`log_${tableId}_${part}`);
  }
}
