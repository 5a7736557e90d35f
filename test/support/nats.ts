import { type NatsServer, type StartOptions, startNatsServer } from '@millrace/nats-server';
import { tempDir } from './temp-dir.js';

export interface TestNats extends NatsServer {
  readonly dataDir: string;
  /** Kills this server if it still runs, and starts another on the same port and data. */
  restart(): Promise<TestNats>;
}

/** A real server on a free port with fresh data and no syncing. The caller stops it. */
export async function startTestNats(options: Partial<StartOptions> = {}): Promise<TestNats> {
  const settings = { port: 0, sync: false, ...options, dataDir: options.dataDir ?? tempDir() };
  const server = await startNatsServer(settings);
  return {
    ...server,
    dataDir: settings.dataDir,
    restart: async () => {
      await server.kill();
      return startTestNats({ ...settings, port: server.port });
    },
  };
}
