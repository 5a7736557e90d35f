import { pause } from '@millrace/async';
import type { ClusterContext } from '../context.js';

/** A node that answers this tells repeated events itself, and its buckets take a write in parts and read compact commits. */
const verb = 'ingest';
const askMsMax = 2000;
const askEveryMs = 2000;

const upgraded = new WeakSet<ClusterContext>();

export function announceUpgrade({ peers }: ClusterContext): void {
  peers.handle(verb, () => true);
}

/** False while a member of the cluster is of an older release, or does not answer. */
export async function areNodesUpgraded(cluster: ClusterContext): Promise<boolean> {
  if (upgraded.has(cluster)) return true;
  const { peers } = cluster;
  const answers = await Promise.all(
    peers.members().map((node) => peers.askWhileMember<boolean>(node, verb, null, askMsMax).catch(() => false)),
  );
  if (answers.length > 0 && answers.every(Boolean)) upgraded.add(cluster);
  return upgraded.has(cluster);
}

/** For a caller that cannot wait: the result says what `areNodesUpgraded` last gave, and has it asked again until that is true. */
export function upgradeWatch(cluster: ClusterContext): () => boolean {
  let isAsking = false;
  const ask = async (): Promise<void> => {
    isAsking = true;
    if (!(await areNodesUpgraded(cluster))) await pause(askEveryMs, cluster.link.signal);
    isAsking = false;
  };
  return () => {
    if (!upgraded.has(cluster) && !isAsking) void ask();
    return upgraded.has(cluster);
  };
}
