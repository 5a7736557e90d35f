import { once } from 'node:events';
import { createLogger, nodeDefaults, type RunningNode, startNode, startWorkers, WorkerLink } from '@millrace/node';
import { defineCommand, exitCodes } from '../command.js';
import { busFlags, streamBytesFlag } from '../connection.js';
import { choice, integer, list, port, required, text, withDefault, withVariables } from '../flags.js';
import { hostingFlags, logLevelFlag, stopGraceMs, tuneRuntime } from '../hosting.js';
import { abortOnStop, exitOnStop } from '../signals.js';

export const command = defineCommand({
  args: [],
  flags: withVariables({
    ...busFlags,
    servers: required(list('URL', busFlags.servers.help)),
    data: required(text('DIR', "Holds the node's shards, which it can rebuild from NATS")),
    id: text('NAME', "The node's name in logs and status; the host's name by default"),
    httpPort: port('Serve HTTP, with /healthz, /readyz and /metrics, on this port'),
    httpHost: withDefault(text('HOST', 'The address that HTTP listens on'), nodeDefaults.httpHost),
    replicas: withDefault(
      integer('Copies of each stream, for tables that name no number', 1, 5),
      nodeDefaults.replicas,
    ),
    streamBytes: streamBytesFlag,
    workers: withDefault(integer('Processes that share the work, for as many cores', 1, 256), 1),
    leaseMs: withDefault(integer('How long a silent node keeps its buckets', 100), nodeDefaults.leaseMs),
    ...hostingFlags,
    logLevel: withDefault(logLevelFlag, 'info'),
    logFormat: withDefault(choice(['json', 'text'], 'The form of log lines'), 'json'),
  }),
  examples: ['millrace node --servers nats://127.0.0.1:4222 --data /var/lib/millrace --id a --http-port 8420'],
  async run({ data, logLevel, logFormat: format, workers, ...options }): Promise<number> {
    tuneRuntime();
    exitOnStop();
    const logger = createLogger({ format, level: logLevel });
    const worker = WorkerLink.find();
    const start = (): Promise<RunningNode> => startNode({ ...options, dataDir: data, logger, worker, workers });
    const node = await (worker
      ? worker.report(start())
      : workers > 1
        ? startWorkers(workers, options.id, logger)
        : start());
    const stop = abortOnStop(stopGraceMs);
    // Whoever started the node waits for this line, so it goes to standard output at any log level.
    const announcer = createLogger({ format, level: 'info', write: (line) => process.stdout.write(line) });
    (worker ? logger : announcer).info(worker ? 'a worker is ready' : 'ready', {
      id: node.id,
      httpPort: node.httpPort,
      pid: process.pid,
    });
    await once(stop, 'abort');
    logger.info('stopping');
    await node.stop();
    logger.info('stopped');
    return exitCodes.ok;
  },
});
