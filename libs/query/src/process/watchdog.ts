// A thread of the query process. It runs even while a query keeps the main thread busy.
import { writeSync } from 'node:fs';
import { workerData } from 'node:worker_threads';
import { outOfMemoryText } from './protocol.js';

const checkMs = 100;
const { parent, residentBytesMax } = workerData as { parent: number; residentBytesMax: number };

setInterval(() => {
  const isOrphan = process.ppid !== parent;
  if (!isOrphan && process.memoryUsage.rss() <= residentBytesMax) return;
  try {
    if (!isOrphan) writeSync(2, `${outOfMemoryText}\n`);
  } finally {
    process.kill(process.pid, 'SIGKILL');
  }
}, checkMs);
