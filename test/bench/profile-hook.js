/** Loaded into a process to profile it: one SIGUSR2 starts the profiler, and the next writes what it has seen. */
import { renameSync, writeFileSync } from 'node:fs';
import { Session } from 'node:inspector/promises';
import { join } from 'node:path';

let session;

process.on('SIGUSR2', async () => {
  const path = join(process.env.MILLRACE_BENCH_PROFILES, String(process.pid));
  if (session) {
    writeFileSync(`${path}.running`, JSON.stringify((await session.post('Profiler.stop')).profile));
    session.disconnect();
    session = undefined;
    renameSync(`${path}.running`, `${path}.done`);
  } else {
    session = new Session();
    session.connect();
    await session.post('Profiler.enable');
    await session.post('Profiler.start');
    writeFileSync(`${path}.running`, '');
  }
});
