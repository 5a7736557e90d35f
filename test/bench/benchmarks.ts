import { bareLmdb, bareNats } from './ceilings.js';
import { aggregate, events, eventsIntoView } from './events.js';
import { failover } from './failover.js';
import { tenTimesTheData } from './growth.js';
import { join } from './join.js';
import { jsonBatches } from './json-batches.js';
import { lakeReads } from './lake.js';
import { lakeQueries } from './lake-queries.js';
import { singleLookup } from './latency.js';
import type { Benchmark } from './measure.js';
import { nexmark, nexmarkState } from './nexmark.js';
import { partialUpdates, tenTimesTheKeys } from './partial-updates.js';
import { lookup, prefix, resolve } from './reads.js';
import { jsonLookups, jsonWrites } from './requests.js';
import { shipped } from './shipped.js';
import { smallQueries } from './small-queries.js';
import { soak } from './soak.js';
import { columnBytes, denseIds, thousandBuckets } from './tables.js';
import { tpch } from './tpch.js';
import { log, partial, rbm32, sum, upsert } from './writes.js';

/** Every benchmark, in the order of running. One is added by naming it in a group. */
export const groups: Record<string, Benchmark[]> = {
  race: [upsert, partial, sum, rbm32, lookup, prefix, resolve, log, tenTimesTheData, join],
  subjects: [
    events,
    eventsIntoView,
    aggregate,
    jsonLookups,
    jsonWrites,
    jsonBatches,
    singleLookup,
    smallQueries,
    shipped,
  ],
  streams: [nexmark, nexmarkState],
  lake: [lakeReads, lakeQueries, tpch],
  ceilings: [bareNats, bareLmdb],
  faults: [failover],
  extras: [partialUpdates],
  long: [soak],
  // What these are for is a size and not a time, so they need no quiet machine.
  sizes: [tenTimesTheKeys, denseIds, thousandBuckets, columnBytes],
};
