import { MillraceError } from '@millrace/model';
import { mapAtOnce } from '../collections.js';
import { type Snapshot, tagExpiryMs } from '../format/snapshot.js';
import type { Branch } from '../meta/branch.js';
import { ownUser } from '../meta/foreign.js';
import type { ExpireRequest } from '../requests.js';
import { retire } from './clean-up.js';
import { liveLeases, tagFiles } from './roots.js';

export async function expire(at: Branch, request: ExpireRequest): Promise<number> {
  const {
    retainMin,
    retainMax = Number.POSITIVE_INFINITY,
    olderThanMs,
    deletesMax = Number.POSITIVE_INFINITY,
  } = request;
  if (!(retainMin >= 1 && retainMax >= retainMin)) {
    throw new MillraceError(
      'INVALID_OPTION',
      `at least 1 snapshot must be retained, and the maximum (${retainMax}) cannot be below the minimum (${retainMin})`,
    );
  }
  const lapsed = (await tagFiles(at)).filter(
    ({ json }) => (tagExpiryMs(json) ?? Number.POSITIVE_INFINITY) <= Date.now(),
  );
  await retire(at, { tagged: lapsed.map(({ json }) => json) }, () =>
    mapAtOnce(lapsed, ({ name }) => at.store.delete(at.fileOf('tag', name))),
  );

  const ids = await at.ids('snapshot');
  const leased = new Set([...(await liveLeases(at)).values()].map(({ uuid }) => uuid));
  const snapshots: Snapshot[] = [];
  let successor: Snapshot | undefined;
  for (const [index, id] of ids.entries()) {
    successor = await at.snapshot(id);
    if (!successor) continue;
    const left = ids.length - index;
    const isDue = left > retainMin && (left > retainMax || successor.timeMillis < olderThanMs);
    if (!isDue || leased.has(successor.uuid) || snapshots.length >= deletesMax) break;
    snapshots.push(successor);
  }
  // Another engine's snapshot takes its properties from the one before it, which must therefore stay.
  while (successor && successor.commitUser !== ownUser) successor = snapshots.pop();
  if (!successor || snapshots.length === 0) return 0;
  const earliest = successor.id;
  await retire(at, { snapshots, successor }, async () => {
    for (const { id } of snapshots) await at.store.delete(at.fileOf('snapshot', id));
    await at.hint('EARLIEST', earliest);
  });
  return snapshots.length;
}
