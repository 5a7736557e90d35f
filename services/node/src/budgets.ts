// Fits what a node's parts may take into the limits of its container. Each part that the node has gets a share, and
// within it as many processes as have room to work well. No budget rises above its default, and one that is given stays.
import { totalmem } from 'node:os';
import { defaultLakeLimits, type LakeLimits } from '@millrace/lake';
import { queryProcessBaseBytes } from '@millrace/query';
import { functionProcessesMax } from '@millrace/udf';
import { type NodeOptions, nodeDefaults } from './options.js';

/** Those of one worker. */
export interface Budgets {
  readonly cacheBytes: number;
  /** Undefined for the actors' own default. */
  readonly mailboxesBytes: number | undefined;
  readonly functionMemoryBytes: number;
  readonly queryConcurrency: number;
  readonly queryMemoryBytes: number;
  readonly querySpillBytes: number;
  readonly lake: LakeLimits;
  /** What all workers could take together, for each limit that this exceeds. */
  readonly excess: { readonly memoryBytes?: number; readonly diskBytes?: number };
}

type Given = Omit<NodeOptions, 'servers' | 'dataDir'>;

const MiB = 1024 * 1024;
const memoryWeights = { node: 5, queries: 5, lake: 6, functions: 3 };
/** What a process takes for its code, its threads and its fixed buffers. */
const baseBytes = { supervisor: 96 * MiB, node: 256 * MiB, lake: 128 * MiB, function: 64 * MiB };
/** Rather than give a process less than this, a node runs fewer. */
const ampleBytes = { query: 448 * MiB, lakeDuckDb: 256 * MiB, lakeHeap: 384 * MiB };
/** With less, a part could not do its work at all. */
const leastBytes = {
  cache: 16 * MiB,
  mailboxes: 64 * MiB,
  query: 128 * MiB,
  lakeDuckDb: 128 * MiB,
  lakeHeap: 192 * MiB,
  function: 64 * MiB,
};
const mailboxesBytesMax = 192 * MiB;
/** The rest of the disk is for shards, which have no bound. */
const scratchShare = 0.5;

/** The limit of this process's control group, if it has one. */
export function containerMemoryBytes(): number | undefined {
  const bytes = process.constrainedMemory();
  return bytes && bytes < totalmem() ? bytes : undefined;
}

export function budgetsOf(given: Given): Budgets {
  const { memoryBytes: limit = Number.POSITIVE_INFINITY, workers = 1 } = given;
  const [hasLake, hasFunctions] = [Number(given.lake !== undefined), Number(given.functionsDir !== undefined)];
  const supervisorBytes = workers > 1 ? baseBytes.supervisor : 0;
  const { node, queries, lake, functions } = memoryWeights;
  const unit = (limit - supervisorBytes) / workers / (node + queries + hasLake * lake + hasFunctions * functions);
  const own = nodeMemory(given, node * unit);
  const query = queryMemory(given, queries * unit);
  const tiering = lakeMemory(given, lake * unit);
  const functionMemoryBytes =
    given.functionMemoryBytes ??
    within(
      leastBytes.function,
      (functions * unit) / functionProcessesMax - baseBytes.function,
      nodeDefaults.functionMemoryBytes,
    );
  const workerBytes =
    baseBytes.node +
    own.cacheBytes +
    (own.mailboxesBytes ?? mailboxesBytesMax) +
    query.queryConcurrency * (query.queryMemoryBytes + queryProcessBaseBytes) +
    hasLake * tiering.processesMax * (tiering.duckDbBytes + tiering.heapBytes + baseBytes.lake) +
    hasFunctions * functionProcessesMax * (functionMemoryBytes + baseBytes.function);
  const memoryBytes = supervisorBytes + workers * workerBytes;
  const { querySpillBytes, spillBytes, diskBytes } = spillOf(
    given,
    query.queryConcurrency,
    hasLake * tiering.processesMax,
  );
  return {
    ...own,
    ...query,
    functionMemoryBytes,
    querySpillBytes,
    lake: { ...tiering, spillBytes },
    excess: {
      ...(memoryBytes > limit && { memoryBytes }),
      ...(diskBytes > (given.diskBytes ?? diskBytes) && { diskBytes }),
    },
  };
}

function nodeMemory(given: Given, share: number): Pick<Budgets, 'cacheBytes' | 'mailboxesBytes'> {
  return {
    cacheBytes: given.cacheBytes ?? within(leastBytes.cache, share / 6, nodeDefaults.cacheBytes),
    mailboxesBytes:
      share / 5 < mailboxesBytesMax ? within(leastBytes.mailboxes, share / 5, mailboxesBytesMax) : undefined,
  };
}

function queryMemory(given: Given, share: number): Pick<Budgets, 'queryConcurrency' | 'queryMemoryBytes'> {
  const processBytes = (given.queryMemoryBytes ?? ampleBytes.query) + queryProcessBaseBytes;
  const {
    queryConcurrency = within(1, share / processBytes, nodeDefaults.queryConcurrency),
    queryMemoryBytes = within(
      leastBytes.query,
      share / queryConcurrency - queryProcessBaseBytes,
      nodeDefaults.queryMemoryBytes,
    ),
  } = given;
  return { queryConcurrency, queryMemoryBytes };
}

function lakeMemory(given: Given, share: number): Omit<LakeLimits, 'spillBytes'> {
  const fixedDuckDbBytes = given.queryMemoryBytes && Math.floor(given.queryMemoryBytes / 2);
  const processBytes = (fixedDuckDbBytes ?? ampleBytes.lakeDuckDb) + ampleBytes.lakeHeap + baseBytes.lake;
  const processesMax = given.lakeConcurrency ?? within(1, share / processBytes, defaultLakeLimits.processesMax);
  const room = share / processesMax - baseBytes.lake;
  const duckDbBytes = fixedDuckDbBytes ?? within(leastBytes.lakeDuckDb, 0.4 * room, defaultLakeLimits.duckDbBytes);
  return {
    processesMax,
    duckDbBytes,
    heapBytes: within(leastBytes.lakeHeap, room - duckDbBytes, defaultLakeLimits.heapBytes),
  };
}

/** A process may spill up to its budget, and fetch as much from S3. Rows that wait to be written share one more. */
function spillOf(
  given: Given,
  queries: number,
  lakeProcesses: number,
): { querySpillBytes: number; spillBytes: number | undefined; diskBytes: number } {
  const { diskBytes: limit, workers = 1 } = given;
  const uses = given.lake?.startsWith('s3://') ? 2 : 1;
  const [queryUses, lakeUses] = [queries * uses + 1, lakeProcesses * uses];
  const share = ((limit ?? Number.POSITIVE_INFINITY) * scratchShare) / workers / (lakeUses > 0 ? 2 : 1);
  const {
    querySpillBytes = within(0, share / queryUses, nodeDefaults.querySpillBytes),
    lakeSpillBytes: spillBytes = limit && Math.floor(share / Math.max(1, lakeUses)),
  } = given;
  return {
    querySpillBytes,
    spillBytes,
    diskBytes: workers * (queryUses * querySpillBytes + lakeUses * (spillBytes ?? 0)),
  };
}

function within(min: number, value: number, max: number): number {
  return Math.max(min, Math.min(Math.floor(value), max));
}
