import type { Command } from './command.js';

export interface CommandEntry {
  readonly name: string;
  readonly summary: string;
  /** Only the command that runs is loaded, so that a client command pays for no storage or query engine. */
  load(): Promise<{ command: Command }>;
}

export const commands: readonly CommandEntry[] = [
  { name: 'dev', summary: 'Run a whole cluster on this machine', load: () => import('./commands/dev.js') },
  { name: 'node', summary: 'Run one node of a cluster', load: () => import('./commands/node.js') },
  { name: 'sql', summary: 'Run SQL, or open a shell', load: () => import('./commands/sql.js') },
  {
    name: 'lookup',
    summary: 'Print the row of a key, or the rows under a prefix',
    load: () => import('./commands/lookup.js'),
  },
  {
    name: 'import',
    summary: 'Load a CSV, TSV, JSON, JSON Lines or Parquet file into a table',
    load: () => import('./commands/import.js'),
  },
  {
    name: 'export',
    summary: "Write a table or a query's result to a file",
    load: () => import('./commands/export.js'),
  },
  { name: 'tail', summary: "Follow a table's changes", load: () => import('./commands/tail.js') },
  { name: 'status', summary: 'Show the nodes and tables of a cluster', load: () => import('./commands/status.js') },
  {
    name: 'backup',
    summary: 'Write a whole cluster and its lake to a file',
    load: () => import('./commands/backup.js'),
  },
  {
    name: 'restore',
    summary: 'Fill an empty cluster and its lake from a backup',
    load: () => import('./commands/restore.js'),
  },
  {
    name: 'permissions',
    summary: "Print a NATS user's permissions for its roles",
    load: () => import('./commands/permissions.js'),
  },
];
