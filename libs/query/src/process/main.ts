// The query process. It runs one plan at a time, a page for each request of its node.

import { join } from 'node:path';
import { proxiedLink } from '@millrace/access';
import { hasCode, MillraceError, present, type Row, type TableName } from '@millrace/model';
import type { Warehouse } from '@millrace/paimon';
import { parent, serveParent, settingsFromParent, startWatchdog } from '@millrace/process';
import type { Plan } from '@millrace/sql';
import { FunctionLibrary } from '@millrace/udf';
import { Database } from '../duckdb/database.js';
import { pagesOf, type Run, readsLake } from '../flow.js';
import { mapRows, type Pages, pageCodec } from '../pages.js';
import { flowOf } from '../planner.js';
import type { ProcessSettings, Progress, Question, Request } from './protocol.js';

const settings = settingsFromParent<ProcessSettings>();
const functions = new FunctionLibrary(settings.functionsDir);
/** It outlives each query, and so do the remote files and the manifests that it has fetched. */
let lake: Warehouse | undefined;
/** The DuckDB that the last query has left empty, and the lake that it may read. */
let spare: { readonly database: Database; readonly lake: Warehouse | undefined } | undefined;
let readings = 0;
let running: AsyncGenerator<Uint8Array> | undefined;

const ask = <T>(question: Question): Promise<T> => parent.call(question);

async function* rejected(table: TableName): Pages {
  const question = {
    kind: 'rejected',
    table: { database: table.database, name: table.name },
    reading: ++readings,
  } as const;
  for (let page = await ask<Row[] | null>(question); page; page = await ask(question)) yield page;
}

async function openDatabase(): Promise<Database> {
  const left = spare;
  spare = undefined;
  if (left && left.lake === lake) return left.database;
  left?.database.close();
  return Database.open({ ...settings, memoryBytes: settings.duckDbBytes, directories: lake ? lake.directories : [] });
}

/** Only a query that reads the lake pays for loading its code. */
async function openLake(): Promise<Warehouse> {
  const [{ noLake }, { Warehouse }, { openFileStore }] = await Promise.all([
    import('@millrace/lake'),
    import('@millrace/paimon'),
    import('@millrace/storage'),
  ]);
  if (settings.lake === undefined) throw noLake();
  const { spillDir, duckDbBytes, spillBytes: cacheBytes } = settings;
  const scratchDir = join(spillDir, 'lake');
  return new Warehouse(openFileStore(settings.lake), {
    scratchDir,
    memoryBytes: Math.floor(duckDbBytes / 2),
    cacheBytes,
  });
}

async function* execute(plan: Plan, nowMs: number): AsyncGenerator<Uint8Array> {
  const over = new AbortController();
  const link = proxiedLink(ask, settings.deadlineMs, over.signal);
  const evaluation = { ...(await functions.contextFor([plan])), clock: { now: () => nowMs } };
  let opening: Promise<Database> | undefined;
  const closers: (() => Promise<void>)[] = [];
  const run: Run = {
    link,
    evaluation,
    rejected,
    warehouse: () => present(lake, 'the lake'),
    cluster: settings.cluster,
    database: () => (opening ??= openDatabase()),
    defer: (close) => closers.push(close),
  };
  let isWhole = false;
  try {
    const flow = flowOf(plan);
    if (readsLake(flow)) lake ??= await openLake();
    const { encode } = pageCodec(flow.types);
    for await (const page of mapRows(pagesOf(flow, run), (row) => row)) yield encode(page);
    isWhole = true;
  } finally {
    over.abort();
    parent.abandon();
    const database = await opening;
    if (!isWhole) database?.close();
    else if (database && (await database.clear())) spare = { database, lake };
    await Promise.all(closers.map((close) => close()));
  }
}

async function advance(request: Request): Promise<Progress> {
  if (request.kind === 'run') running = execute(request.plan, request.nowMs);
  try {
    const next = await running?.next();
    return next && !next.done ? { kind: 'page', rows: next.value } : { kind: 'end', isReusable: hasRoom() };
  } catch (error) {
    const coded = MillraceError.from(error);
    return {
      kind: 'end',
      error: coded.toBody(),
      isReusable: hasRoom() && !hasCode(coded, 'INTERNAL', 'LIMIT_EXCEEDED'),
    };
  }
}

/** Memory that one query leaves behind would count against the next. */
function hasRoom(): boolean {
  return process.memoryUsage.rss() < settings.residentBytesMax / 2;
}

serveParent(advance);
startWatchdog({ residentBytesMax: settings.residentBytesMax, reportTo: 2 });
