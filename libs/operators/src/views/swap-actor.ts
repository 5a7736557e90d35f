import { type Link, mapBuckets, TableRef } from '@millrace/access';
import { type ActorContext, defineKind, type HostedKind } from '@millrace/actor';
import { mapConcurrently, Notifier, pause } from '@millrace/async';
import { type ClusterContext, changeCatalog, perRevision } from '@millrace/cluster';
import { MillraceError, qualifiedName } from '@millrace/model';
import { pollMs } from '../run/protocol.js';
import { pinnedRef } from '../run/stage-context.js';
import { copyDifference } from './difference.js';
import { type Swap, type SwapProtocol, type SwapRecord, swapAddress, swapOf } from './swap.js';

const bucketsAtOnceMax = 4;
const retryAfterMs = 1000;

/** One actor for each swap in the catalog. It finishes the swap, whatever has become of the statement that began it. */
export function swapKind(cluster: ClusterContext): HostedKind {
  const { catalog } = cluster;
  const activate = ({ path: [database = '', name = '', stagingId], signal, logger, fail }: ActorContext) => {
    const attempted = new Notifier();
    let lasting: MillraceError | undefined;
    let hasEnded = false;
    const run = async (): Promise<void> => {
      await catalog.sync();
      for (let isLogged = false; !signal.aborted; isLogged = true) {
        const swap = swapOf(catalog, { database, name });
        if (!swap || swap.value.staging.id !== stagingId) break;
        await finish(cluster, { ...cluster.link, signal }, swap).catch(async (thrown: unknown) => {
          const error = MillraceError.from(thrown).within(`view ${qualifiedName(swap)} cannot take its new rows`);
          if (!isLogged && !signal.aborted) logger.warn('the swap of a view failed, and starts again', { error });
          lasting = error.retryable ? undefined : error;
          await pause(retryAfterMs, signal);
        });
      }
      [lasting, hasEnded] = [undefined, true];
      attempted.notify();
    };
    const loop = run().catch(fail);
    const wait = async (): Promise<null> => {
      if (!hasEnded) await attempted.wait(pollMs, signal);
      if (lasting) throw lasting;
      return null;
    };
    return { handlers: { wait }, stop: () => loop };
  };
  return defineKind<SwapProtocol>({
    name: 'swap',
    concurrent: ['wait'],
    residents: perRevision(catalog, () => catalog.objects<SwapRecord>('swap').map(swapAddress)),
    activate: async (context) => activate(context),
  });
}

async function finish(cluster: ClusterContext, link: Link, swap: Swap): Promise<void> {
  const { catalog, peers } = cluster;
  const name = { database: swap.database, name: swap.name };
  const { staging: table, id } = swap.value;
  const [staging, view] = [pinnedRef(cluster, link, table), new TableRef(link, catalog.require(name))];
  // Once every node knows of the swap, no bucket of either table admits a write. This waits for those already admitted.
  await peers.askAll('catalog', catalog.revision);
  for (const ref of [staging, view])
    await mapBuckets(ref.buckets, (bucket) => ref.ask(bucket, 'writerPosition', { id }));
  await catalog.sync();
  const partitions = staging.table.partitions.map(({ values }) => [...values]);
  if (partitions.length > 0) await changeCatalog(link, { kind: 'ensure-partitions', table: name, partitions });
  await mapConcurrently(view.buckets, bucketsAtOnceMax, (bucket) => copyDifference(staging, view, bucket, swap.value));
  // What the old query deleted must not hold off the rows of the new one.
  await view.forgetTombstones();
  await changeCatalog(
    link,
    { kind: 'drop-object', object: { kind: 'swap', ...name }, using: table.id, ifExists: true },
    { kind: 'drop-table', table, ifExists: true },
  );
}
