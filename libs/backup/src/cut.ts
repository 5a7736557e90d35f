import { mapConcurrently, pause } from '@millrace/async';
import { holdCommits, holdMsMax, type StreamState, streamState } from '@millrace/bus';
import { type ClusterStores, decodeEntry, eventsStream, rejectedStream, withoutTransaction } from '@millrace/cluster';
import { generationsOf, MillraceError, type TableDescriptor } from '@millrace/model';
import { patiently, type Site } from './site.js';

/** The catalog and the end of every stream, as they all were at one moment. */
export interface Cut {
  readonly catalog: readonly (readonly [key: string, value: Uint8Array])[];
  /** Every generation of every table, those of jobs included. */
  readonly tables: readonly TableDescriptor[];
  /** The last sequence of each log stream. */
  readonly ends: ReadonlyMap<string, number>;
  readonly events: StreamState;
  readonly rejected: StreamState;
}

const questionsAtOnceMax = 32;

/**
 * Logs only grow, so two readings that agree show them as they were between the two. Holding the nodes' commits makes
 * that likely; a node that misses the request can only make it take longer.
 */
export function takeCut(site: Site, stores: ClusterStores): Promise<Cut> {
  const { bus, signal } = site;
  return patiently(site, async () => {
    const { revision, catalog, tables } = await readCatalog(stores);
    const streams = tables.flatMap(({ id, streams }) =>
      Array.from({ length: streams }, (_, part) => bus.subjects.logStream(id, part)),
    );
    const read = (): Promise<number[]> =>
      mapConcurrently(streams, questionsAtOnceMax, async (stream) => (await streamState(bus, stream)).lastSequence);
    const deadline = performance.now() + holdMsMax;
    holdCommits(bus, holdMsMax);
    try {
      for (let before = await read(); performance.now() < deadline; await pause(2, signal)) {
        // In this order, so that no rejected row stems from an event that the backup lacks.
        const rejected = await streamState(bus, rejectedStream(bus), bus.subjects.of('dead', '>'));
        const events = await streamState(bus, eventsStream(bus), bus.subjects.of('events', '>'));
        const now = await read();
        if (now.every((end, index) => end === before[index])) {
          if ((await stores.catalog.latestRevision()) !== revision) break;
          const ends = new Map(streams.map((stream, index) => [stream, now[index] as number]));
          return { catalog, tables, ends, events, rejected };
        }
        before = now;
      }
    } finally {
      holdCommits(bus, 0);
    }
    throw new MillraceError('UNAVAILABLE', 'the logs and the catalog did not come to rest for the backup');
  });
}

/** It is whole if the catalog is still at `revision` afterwards. */
export async function readCatalog(
  stores: ClusterStores,
): Promise<Pick<Cut, 'catalog' | 'tables'> & { revision: number }> {
  const revision = await stores.catalog.latestRevision();
  const catalog = withoutTransaction(await stores.catalog.entries(revision));
  const tables = catalog.flatMap(([, value]) => {
    const entry = decodeEntry(value);
    return entry.kind === 'table' ? generationsOf(entry.table) : [];
  });
  return { revision, catalog, tables };
}
