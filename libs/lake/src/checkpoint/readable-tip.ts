import { branchTableName, type TableDescriptor } from '@millrace/model';
import type { PaimonTable, Warehouse } from '@millrace/paimon';
import { settledLock } from '../descriptors.js';
import { paimonOf } from '../directory/paths.js';
import { type Tip, tipOf } from './checkpoint.js';

/** A rollback or a fast-forward takes several steps, so while one runs, its target is read. */
export async function readableTip(
  warehouse: Warehouse,
  table: TableDescriptor,
): Promise<{ paimon: PaimonTable; tip: Tip }> {
  const target = settledLock(table)?.target;
  const isBranch = target !== undefined && 'branch' in target;
  const paimon = paimonOf(warehouse, isBranch ? branchTableName(table, target.branch) : table);
  if (!target || isBranch) return { paimon, tip: await tipOf(paimon, table) };
  const snapshot = await paimon.snapshot(target);
  return { paimon, tip: { snapshot, checkpoint: undefined } };
}
