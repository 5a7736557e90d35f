import type { ClusterStatus, NodeStatus, Plain, TableStatus } from '@millrace/client';
import { stringifyJson } from '@millrace/model';
import { defineCommand, exitCodes } from '../command.js';
import { connectionFlags, withClient } from '../connection.js';
import { choice, withDefault } from '../flags.js';
import { formatAll } from '../output/formats.js';
import { counted, print } from '../output/streams.js';

export const command = defineCommand({
  args: [],
  flags: { format: withDefault(choice(['table', 'json'], 'How the status is printed'), 'table'), ...connectionFlags },
  examples: ['millrace status', 'millrace status --format json'],
  run: (flags) =>
    withClient(flags, async (client) => {
      const status = await client.status();
      await print(flags.format === 'json' ? `${stringifyJson(status)}\n` : report(status));
      return problemsOf(status).some(({ isOngoing }) => isOngoing) ? exitCodes.problems : exitCodes.ok;
    }),
});

type Columns<T> = readonly (readonly [name: string, type: 'STRING' | 'DOUBLE', read: (item: T) => Plain])[];

const mebibytes = (bytes: number): string => (Number(bytes) / 2 ** 20).toFixed(1);

const nodeColumns: Columns<NodeStatus> = [
  ['node', 'STRING', (node) => node.id],
  ['slots', 'DOUBLE', (node) => node.slots],
  ['actors', 'DOUBLE', (node) => node.actors],
  ['mailboxes (MiB)', 'DOUBLE', (node) => mebibytes(node.mailboxBytes)],
  ['heap (MiB)', 'DOUBLE', (node) => mebibytes(node.heapBytes)],
  ['resident (MiB)', 'DOUBLE', (node) => mebibytes(node.rssBytes)],
  ['up (s)', 'DOUBLE', (node) => Math.round(node.uptimeSeconds)],
];

const tableColumns: Columns<TableStatus> = [
  ['table', 'STRING', (table) => `${table.database}.${table.name}`],
  ['kind', 'STRING', (table) => table.kind],
  ['buckets', 'DOUBLE', (table) => table.buckets],
  ['partitions', 'DOUBLE', (table) => table.partitions],
  ['log (MiB)', 'DOUBLE', (table) => mebibytes(table.logBytes)],
  ['waiting events', 'DOUBLE', (table) => table.pendingEvents],
];

const lakeColumns: Columns<TableStatus> = [
  ['tiered table', 'STRING', (table) => `${table.database}.${table.name}`],
  ['lake (MiB)', 'DOUBLE', (table) => mebibytes(table.lake?.bytes ?? 0)],
  ['files', 'DOUBLE', (table) => table.lake?.files ?? 0],
  ['buckets', 'DOUBLE', (table) => table.buckets],
  ['advised for its size', 'DOUBLE', (table) => table.lake?.advisedBuckets ?? null],
  ['tiering', 'STRING', (table) => table.lake?.error ?? 'ok'],
];

type Problem = NodeStatus['problems'][number] & { readonly node: string };

const problemColumns: Columns<Problem> = [
  ['time', 'STRING', (problem) => new Date(Number(problem.time)).toISOString()],
  ['node', 'STRING', (problem) => problem.node],
  ['place', 'STRING', (problem) => problem.place],
  ['state', 'STRING', (problem) => (problem.isOngoing ? 'ongoing' : 'over')],
  ['problem', 'STRING', (problem) => problem.message],
];

/** Those of the whole cluster have no node. */
function problemsOf({ nodes, problems = [] }: ClusterStatus): Problem[] {
  return [{ id: '', problems }, ...nodes].flatMap(({ id, problems }) =>
    problems.map((problem) => ({ ...problem, node: id })),
  );
}

function report(status: ClusterStatus): string {
  const { natsVersion, nodes, tables } = status;
  const summary = `${counted(nodes.length, 'node')} and ${counted(tables.length, 'table')} on NATS ${natsVersion}\n`;
  const tiered = tables.filter(({ lake }) => lake);
  return (
    summary +
    section(nodeColumns, nodes) +
    section(tableColumns, tables) +
    section(lakeColumns, tiered) +
    section(problemColumns, problemsOf(status))
  );
}

function section<T>(columns: Columns<T>, items: readonly T[]): string {
  if (items.length === 0) return '';
  const heading = columns.map(([name, type]) => ({ name, type }));
  const rows = items.map((item) => columns.map(([, , read]) => read(item)));
  return `\n${formatAll('table', heading, rows)}`;
}
