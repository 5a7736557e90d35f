import { ask } from '@millrace/access';
import { pause } from '@millrace/async';
import type { ClusterContext } from '@millrace/cluster';
import type { MillraceError, TableDescriptor } from '@millrace/model';
import { requestLakeCheck, tieringAddress } from '../commands.js';
import { noLake } from '../directory/paths.js';
import { checkLake, damageFoundBy, type LakeAccess } from './check.js';

const problemSource = 'the lake';
const watchEveryMs = 3000;
/** Each costs a few small reads. A wrong lake is wrong for all tables, so it is found at once. */
const tablesPerPassMax = 2;
const askMsMax = 1000;

/** Reports it among this node's problems while its lake lacks what has been tiered. Another node may have the right one. */
export async function watchLake(
  cluster: ClusterContext,
  access: LakeAccess | undefined,
  signal: AbortSignal,
): Promise<void> {
  const { catalog, problems } = cluster;
  const link = { ...cluster.link, signal };
  let reported: string | undefined;
  for (let turn = 0; !signal.aborted; await pause(watchEveryMs, signal)) {
    const tables = catalog.tables().filter(({ lake, lakeRecord }) => lake && lakeRecord);
    let fault: MillraceError | undefined;
    for (let count = Math.min(tables.length, tablesPerPassMax); count > 0 && !fault; count--) {
      const table = tables[turn % tables.length] as TableDescriptor;
      fault = access ? await faultOf({ ...access, link }, table) : noLake();
      // The turn stays with a table until that is whole.
      if (!fault) turn++;
      else if (fault.message !== reported) requestLakeCheck(link, table);
    }
    if (fault?.message !== reported) problems.end(problemSource);
    if (fault) problems.begin(problemSource, fault.message);
    reported = fault?.message;
  }
}

/** The tiering actor is asked how far it has got, since asking the buckets would keep them from going passive. */
async function faultOf(access: LakeAccess, table: TableDescriptor): Promise<MillraceError | undefined> {
  const link = { ...access.link, deadlineMs: askMsMax };
  const holds = await ask(link, tieringAddress(table), 'holds', { name: table.name }).catch(() => []);
  return damageFoundBy(checkLake(access, table, holds)).catch(() => undefined);
}
