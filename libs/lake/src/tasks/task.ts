import type { LakeStep } from '@millrace/bus';
import { changeCatalog } from '@millrace/cluster';
import { MillraceError, qualifiedName, type TableDescriptor, type TableName } from '@millrace/model';
import type { PaimonTable } from '@millrace/paimon';
import type { FileStore } from '@millrace/storage';
import { reloaded } from '../descriptors.js';
import { paimonOf } from '../directory/paths.js';
import type { LakeAccess } from '../gaps/check.js';

/** What a lake process gives each command. */
export interface TaskContext extends LakeAccess {
  readonly store: FileStore;
  readonly scratchDir: string;
}

/** One command's view of one table or branch. */
export class Task {
  readonly paimon: PaimonTable;
  readonly name: TableName;

  constructor(
    readonly context: TaskContext,
    /** As last loaded. */
    public table: TableDescriptor,
  ) {
    this.name = { database: table.database, name: table.name };
    this.paimon = paimonOf(context.warehouse, table);
  }

  static async of(context: TaskContext, name: TableName): Promise<Task> {
    return new Task(context, await context.link.directory.load(name));
  }

  async reload(): Promise<TableDescriptor> {
    const table = await reloaded(this.context.link, this.table);
    if (!table.lake) throw new MillraceError('UNSUPPORTED', `tiering of ${qualifiedName(table)} has been turned off`);
    this.table = table;
    return table;
  }

  /** Every node knows the step when this resolves. */
  async take(step: LakeStep): Promise<void> {
    await changeCatalog(this.context.link, { kind: 'lake', table: this.name, step });
    await this.reload();
  }
}
