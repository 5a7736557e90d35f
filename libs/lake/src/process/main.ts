// A lake process. It carries out one order at a time, and reaches the cluster through its node.
import { join } from 'node:path';
import { proxiedLink } from '@millrace/access';
import { Warehouse } from '@millrace/paimon';
import { parent, serveParent, settingsFromParent } from '@millrace/process';
import { openFileStore } from '@millrace/storage';
import { runCommand } from '../tasks/run.js';
import { guardedStore } from './guarded-store.js';
import type { Order, ProcessSettings, Question } from './protocol.js';

const { location, cluster, scratchDir, limits, deadlineMs } = settingsFromParent<ProcessSettings>();
const ask = <T>(question: Question): Promise<T> => parent.call(question);
const store = guardedStore(openFileStore(location), ask);
const warehouse = new Warehouse(store, {
  scratchDir: join(scratchDir, 'warehouse'),
  memoryBytes: limits.duckDbBytes,
  cacheBytes: limits.spillBytes,
  spillBytes: limits.spillBytes,
});

serveParent(async ({ table, command }: Order) => {
  const over = new AbortController();
  const link = proxiedLink(ask, deadlineMs, over.signal);
  return runCommand({ link, store, warehouse, scratchDir, cluster }, table, command).finally(() => over.abort());
});
