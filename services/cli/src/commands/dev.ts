import { once } from 'node:events';
import { join, resolve } from 'node:path';
import { demoDashboard } from '@millrace/demo';
import { hasCode, MillraceError } from '@millrace/model';
import { findNatsServer, type NatsServer, type ServerExit, startNatsServer } from '@millrace/nats-server';
import { createLogger, type RunningNode, startNode } from '@millrace/node';
import { defineCommand, exitCodes } from '../command.js';
import { defaultServer } from '../connection.js';
import { demoWelcome, functionsOf, openShop } from '../demo.js';
import { port, text, toggle, withDefault, withVariables } from '../flags.js';
import { hostingFlags, logLevelFlag, stopGraceMs, tuneRuntime } from '../hosting.js';
import { tell } from '../output/streams.js';
import { abortOnStop, exitOnStop } from '../signals.js';

export const command = defineCommand({
  args: [],
  flags: withVariables({
    natsPort: withDefault(port("The NATS server's port"), 4222),
    httpPort: withDefault(port("The node's HTTP port"), 8420),
    data: withDefault(text('DIR', 'Holds all data, which survives restarts'), '.millrace'),
    demo: toggle('Run an instant-delivery shop with generated traffic, in the database shop'),
    noSync: toggle('Acknowledge writes before they reach the disk: faster, but a power cut can lose the latest'),
    ...hostingFlags,
    logLevel: withDefault(logLevelFlag, 'warn'),
  }),
  examples: ['millrace dev', 'millrace dev --demo', 'millrace dev --nats-port 4333 --data /tmp/trial --no-sync'],
  async run({ natsPort, data, demo, noSync, logLevel, ...options }): Promise<number> {
    tuneRuntime();
    exitOnStop();
    const binary = await findNatsServer({ onProgress: tell });
    const server = await startNatsServer({ dataDir: join(data, 'nats'), port: natsPort, sync: !noSync, binary }).catch(
      suggesting('--nats-port'),
    );
    try {
      for (const warning of server.warnings) tell(`warning: ${warning}`);
      // Without its server a node has nothing to hand over, and its shards recover from the log.
      const whileServerLives = <T>(task: Promise<T>): Promise<T> => Promise.race([task, server.exited.then(died)]);
      const logger = createLogger({ format: 'text', level: logLevel });
      const places = { dataDir: join(data, 'node'), lake: options.lake ?? join(data, 'lake') };
      const functionsDir = options.functionsDir ?? (await functionsOf(data, demo));
      const dashboard = demo ? demoDashboard : undefined;
      const starting = startNode({
        ...options,
        ...places,
        functionsDir,
        dashboard,
        servers: server.url,
        id: 'dev',
        logger,
      });
      const node = await whileServerLives(starting.catch(suggesting('--http-port')));
      const shop = demo ? await whileServerLives(openShop(server.url, logger)) : undefined;
      const stop = abortOnStop(stopGraceMs);
      process.stdout.write(welcome(server, node, resolve(data), demo, noSync));
      await whileServerLives(once(stop, 'abort'));
      tell('Stopping.');
      if (shop) await whileServerLives(shop.stop());
      await whileServerLives(node.stop());
      return exitCodes.ok;
    } finally {
      await server.stop();
    }
  },
});

function suggesting(portFlag: string): (error: MillraceError) => never {
  return (error) => {
    if (!hasCode(error, 'IN_USE')) throw error;
    const flag = /^port |EADDRINUSE/.test(error.message) ? portFlag : '--data';
    throw new MillraceError('IN_USE', `${error.message}; stop that, or choose another with ${flag}`);
  };
}

function died({ code, signal, log }: ServerExit): never {
  const lastWords = log.trimEnd().split('\n').slice(-5).join('\n');
  const how = signal ?? `exit code ${code}`;
  throw new MillraceError('UNAVAILABLE', `nats-server stopped unexpectedly (${how}). Its log ends:\n${lastWords}`);
}

function welcome(
  { url, version, pid }: NatsServer,
  { httpPort }: RunningNode,
  data: string,
  demo: boolean,
  noSync: boolean,
): string {
  const [ours, theirs] = url === defaultServer ? ['', ''] : [` --servers ${url}`, ` -s ${url}`];
  const http = `http://127.0.0.1:${httpPort}`;
  return `Millrace is ready.

  NATS  ${url} (nats-server ${version}, process ${pid})
  HTTP  ${http} (the web console)
  Data  ${data}

${demo ? demoWelcome(http, ours) : firstSteps(ours, theirs)}
${noSync ? '' : syncAdvice}
Ctrl-C stops the cluster.
`;
}

const syncAdvice = `
NATS syncs each event to disk by itself, which allows some thousands a second. For more,
send arrays of rows, use the SDK's publish, or start with --no-sync.
`;

/** `ours` and `theirs` are the flags that lead `millrace` and `nats` to the server. */
function firstSteps(ours: string, theirs: string): string {
  return `In another terminal, make a table:

  npx millrace sql${ours} "CREATE TABLE users (id BIGINT PRIMARY KEY, name STRING, city STRING)"

Write parts of a row and read the whole, with any NATS client:

  nats${theirs} request millrace.write.default.users '{"id": 1, "name": "Ada"}'
  nats${theirs} request millrace.write.default.users '{"id": 1, "city": "London"}'
  nats${theirs} request millrace.lookup.default.users '{"id": 1}'

Or with the millrace command:

  npx millrace sql${ours} "INSERT INTO users VALUES (2, 'Lin', 'Hangzhou')"
  npx millrace lookup${ours} users id=2
  npx millrace tail${ours} users`;
}
