import type { LakeCommand, PartitionPattern } from '@millrace/lake';
import {
  branchOf,
  checkName,
  currentSchema,
  isKeyTable,
  MillraceError,
  quoted,
  type TableDescriptor,
} from '@millrace/model';
import { parseDuration, partitionPattern, type Travel } from '@millrace/schema';
import { lakeCommand } from './lake.js';
import type { Arguments, Procedure } from './procedure.js';

/** A file that is younger than this may belong to a commit of another engine that is still under way. */
const orphanAgeMsMin = 3_600_000;

type Maker = (args: Arguments, table: TableDescriptor, notices: string[]) => LakeCommand | LakeCommand[];

/** `results` name the command's figures, for a procedure that reports them. */
function procedure(parameters: readonly string[], make: Maker, results: readonly string[] = []): Procedure {
  return {
    parameters: ['table', ...parameters],
    run: async (args, context) => {
      const table = args.table();
      let figures: readonly number[] = [];
      for (const command of [make(args, table, context.notices)].flat())
        figures = await lakeCommand(context, table, command);
      if (results.length === 0) return undefined;
      return { columns: results.map((name) => ({ name, type: { kind: 'BIGINT' } })), pages: [[figures.map(BigInt)]] };
    },
  };
}

const tagging = (replace: boolean): Procedure =>
  procedure(['tag', 'snapshot_id', 'time_retained'], (args) => {
    const retained = args.text('time_retained');
    const retainMs = retained === undefined ? undefined : parseDuration(retained);
    if (retained !== undefined && !retainMs) throw args.fault('time_retained', "must be a duration such as '7 d'");
    return {
      kind: 'create-tag',
      tag: args.required('tag'),
      snapshotId: args.integer('snapshot_id', 1),
      retainMs,
      replace,
    };
  });

const rollbackResults = ['previous_snapshot_id', 'current_snapshot_id'];

export const lakeProcedures: Record<string, Procedure> = {
  tier: procedure([], () => ({ kind: 'tier' })),
  create_tag: tagging(false),
  replace_tag: tagging(true),
  delete_tag: procedure(['tag'], (args) => ({ kind: 'delete-tag', tag: args.required('tag') })),
  rename_tag: procedure(['tagName', 'targetTagName'], (args) => ({
    kind: 'rename-tag',
    tag: args.required('tagName'),
    to: args.required('targetTagName'),
  })),
  rollback_to: procedure(
    ['tag', 'snapshot_id'],
    (args) => ({ kind: 'rollback', to: rollbackTarget(args) }),
    rollbackResults,
  ),
  rollback_to_timestamp: procedure(
    ['timestamp'],
    (args) => {
      const timeMs = args.time('timestamp');
      if (timeMs === undefined) throw args.fault('timestamp', 'is needed');
      return { kind: 'rollback', to: { timeMs } };
    },
    rollbackResults,
  ),
  create_branch: procedure(['branch', 'tag', 'ignoreIfExists'], (args) => ({
    kind: 'create-branch',
    branch: branchName(args),
    tag: args.text('tag'),
    ifNotExists: args.flag('ignoreIfExists'),
  })),
  delete_branch: procedure(['branch'], (args) => ({ kind: 'delete-branch', branch: branchName(args) })),
  fast_forward: procedure(['branch'], (args, table) => {
    if (branchOf(table) !== undefined) throw args.fault('table', 'must be the table itself, not a branch');
    return { kind: 'fast-forward', branch: branchName(args) };
  }),
  compact: procedure(
    ['partitions', 'order_strategy', 'order_by', 'options', 'where', 'partition_idle_time', 'compact_strategy'],
    (args, table, notices) => [{ kind: 'tier' }, compaction(args, table, notices)],
  ),
  expire_snapshots: procedure(
    ['retain_max', 'retain_min', 'older_than', 'max_deletes'],
    (args) => {
      const [retainMax, retainMin] = [args.integer('retain_max', 1), args.integer('retain_min', 1)];
      if (retainMin && retainMax && retainMin > retainMax)
        throw args.fault('retain_min', 'must not be above retain_max');
      return {
        kind: 'expire',
        retainMax,
        retainMin,
        olderThanMs: args.time('older_than'),
        deletesMax: args.integer('max_deletes', 1),
      };
    },
    ['expired_snapshots'],
  ),
  remove_orphan_files: procedure(
    ['older_than'],
    (args, _table, notices) => {
      const olderThanMs = args.time('older_than');
      if (olderThanMs !== undefined && olderThanMs > Date.now() - orphanAgeMsMin) {
        notices.push('files this young may belong to a commit that another engine has under way');
      }
      return { kind: 'remove-orphans', olderThanMs };
    },
    ['removed_files'],
  ),
  accept_lake_loss: procedure([], () => ({ kind: 'accept-loss' }), ['losses_accepted']),
  reclaim: procedure([], () => ({ kind: 'reclaim' }), ['erased_snapshots', 'erased_schemas']),
};

/** Paimon's oldest spelling gives a snapshot's id in the place of the tag. */
function rollbackTarget(args: Arguments): Travel {
  const snapshotId = args.integer('snapshot_id', 1) ?? (args.isNumber('tag') ? args.integer('tag', 1) : undefined);
  const tag = args.isNumber('tag') ? undefined : args.text('tag');
  if ((tag === undefined) === (snapshotId === undefined))
    throw args.fault('tag', "or 'snapshot_id' is needed, and not both");
  return tag === undefined ? { snapshotId: snapshotId as number } : { tag };
}

function branchName(args: Arguments): string {
  const name = args.required('branch');
  checkName('branch', name);
  if (name !== 'main' && !/^\d+$/.test(name)) return name;
  throw new MillraceError('INVALID_NAME', `the branch name ${quoted(name)} must be neither 'main' nor a number`);
}

function compaction(args: Arguments, table: TableDescriptor, notices: string[]): LakeCommand {
  for (const parameter of ['where', 'partition_idle_time']) {
    if (args.text(parameter) !== undefined) throw args.fault(parameter, "is not supported; use 'partitions'");
  }
  if (args.text('options') !== undefined) notices.push("the 'options' of sys.compact have no effect in Millrace");
  const strategy = args.text('compact_strategy')?.toLowerCase() ?? 'full';
  if (strategy !== 'full' && strategy !== 'minor') throw args.fault('compact_strategy', "must be 'full' or 'minor'");
  const patternOf = (spec: string): PartitionPattern =>
    partitionPattern(
      table,
      spec.split(',').map((term) => {
        const [, column, value] = /^([^=]+)=(.*)$/s.exec(term) ?? [];
        if (column === undefined || value === undefined)
          throw args.fault('partitions', 'must be a list such as a=1,b=2;a=3');
        return [column.trim(), value.trim().replace(/^'(.*)'$/s, '$1')];
      }),
    );
  return {
    kind: 'compact',
    strategy,
    partitions: args.text('partitions')?.split(';').map(patternOf),
    order: sortOrder(args, table, notices),
  };
}

function sortOrder(
  args: Arguments,
  table: TableDescriptor,
  notices: string[],
): (LakeCommand & { kind: 'compact' })['order'] {
  const strategy = args.text('order_strategy')?.toLowerCase() ?? 'none';
  if (strategy === 'none' && args.text('order_by') === undefined) return undefined;
  if (!['order', 'zorder', 'hilbert'].includes(strategy))
    throw args.fault('order_strategy', "must be 'order' or 'zorder' when there is an order_by");
  if (isKeyTable(table))
    throw args.fault('order_strategy', 'is for log tables; the files of a key table are sorted by its key');
  if (strategy === 'hilbert') notices.push('rows are sorted in Z-order, not along a Hilbert curve');
  const idOf = (name: string): number => {
    const column = currentSchema(table).columns.find((each) => each.name === name.trim());
    if (column) return column.id;
    throw new MillraceError('COLUMN_NOT_FOUND', `the table ${quoted(table.name)} has no column ${quoted(name.trim())}`);
  };
  return {
    strategy: strategy === 'order' ? 'order' : 'zorder',
    columns: args.required('order_by').split(',').map(idOf),
  };
}
