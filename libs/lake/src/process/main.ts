// A lake process. It carries out one order at a time, and reaches the cluster through its node.
import { join } from 'node:path';
import { proxiedLink } from '@millrace/access';
import { type Deferred, deferred } from '@millrace/async';
import { Warehouse } from '@millrace/paimon';
import { openFileStore } from '@millrace/storage';
import { runCommand } from '../tasks/run.js';
import type { TaskStep } from '../tasks/task.js';
import { guardedStore } from './guarded-store.js';
import {
  type FromProcess,
  type Order,
  outcomeOf,
  type ProcessSettings,
  type Question,
  settle,
  type ToProcess,
} from './protocol.js';

const { location, cluster, scratchDir, limits, deadlineMs, reportsSteps }: ProcessSettings = JSON.parse(
  process.argv[2] as string,
);
const unanswered = new Map<number, Deferred<unknown>>();
let questions = 0;

function send(message: FromProcess): void {
  process.send?.(message);
}

function ask<T>(question: Question): Promise<T> {
  const answer = deferred<unknown>();
  unanswered.set(++questions, answer);
  send({ id: questions, question });
  return answer.promise as Promise<T>;
}

async function passed(step: TaskStep): Promise<void> {
  if (reportsSteps) await ask({ kind: 'step', step });
}

const store = guardedStore(openFileStore(location), ask);
const warehouse = new Warehouse(store, {
  scratchDir: join(scratchDir, 'warehouse'),
  memoryBytes: limits.duckDbBytes,
  cacheBytes: limits.spillBytes,
  spillBytes: limits.spillBytes,
  onStep: passed,
});

async function carryOut({ table, command }: Order): Promise<unknown> {
  const over = new AbortController();
  const link = proxiedLink(ask, deadlineMs, over.signal);
  try {
    return await runCommand({ link, store, warehouse, scratchDir, cluster, passed }, table, command);
  } finally {
    over.abort();
  }
}

process.on('message', (message: ToProcess) => {
  if ('order' in message) return void outcomeOf(0, carryOut(message.order)).then(send);
  settle(unanswered.get(message.id), message);
  unanswered.delete(message.id);
});

// A terminal's Ctrl-C reaches the whole process group, but it is for the node to end this work.
process.on('SIGINT', () => undefined);
process.on('disconnect', () => process.kill(process.pid, 'SIGKILL'));
