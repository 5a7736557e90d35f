import { setTimeout as sleep } from 'node:timers/promises';
import { type Client, connect, MillraceError } from '@millrace/client';
import { chartMinutes } from './dashboard.js';
import { database, readScript, setupScripts } from './scripts.js';
import { send, slotSeconds, Traffic } from './traffic.js';

export interface DemoOptions {
  /** A cluster with a lake, whose nodes load functions from `demoFunctionsDir`. */
  readonly servers: string;
  /** Hears of failures that the traffic outlives, but not of their repeats. */
  readonly onError: (error: unknown) => void;
}

export interface RunningDemo {
  /** Ends the traffic, once what is under way has been written. */
  stop(): Promise<void>;
}

const seed = 1;
const shoppers = 5000;
const tickMs = 1000;
const hourSeconds = 3600;
const weekSeconds = 7 * 24 * hourSeconds;
/** The week before the charts has the trips of one second in this many. */
const thinStride = 1801;
/** The most full traffic in one write. */
const stepSeconds = 600;

const nowSeconds = (): number => Math.floor(Date.now() / 1000);

/** Sets the shop up unless it is there, and resolves when its history has passed through the jobs. */
export async function startDemo({ servers, onError }: DemoOptions): Promise<RunningDemo> {
  const client = await connect({ servers, database });
  try {
    const feed = new Feed(client, await setUp(client));
    await feed.catchUp();
    await client.sql('CALL sys.sync()');
    const stopping = new AbortController();
    const running = keepGoing(client, feed, stopping.signal, onError);
    return {
      async stop(): Promise<void> {
        stopping.abort();
        await running;
        await client.close();
      },
    };
  } catch (error) {
    await client.close();
    throw error;
  }
}

/** Returns the second up to which earlier runs have written. The clock's row marks a finished setup. */
async function setUp(client: Client): Promise<number> {
  await claimDatabase(client);
  const clock = await client.table('demo_clock').lookup({ seed });
  if (clock) return Number(clock.written_until);
  const tables = ['demo_clock'];
  for (const name of setupScripts) {
    const script = await readScript(name);
    await client.sql(script);
    for (const [, table] of script.matchAll(/^CREATE TABLE IF NOT EXISTS (\w+)/gm)) tables.push(table as string);
  }
  await client.sql(tables.map((table) => `ALTER TABLE ${table} SET ('table.log.ttl' = '1h');`).join('\n'));
  return 0;
}

/** The demo writes and deletes rows, so it keeps out of tables that it has not made. Its clock is made first. */
async function claimDatabase(client: Client): Promise<void> {
  const listing = `CREATE DATABASE IF NOT EXISTS ${database}; USE ${database}; SHOW TABLES`;
  const tables = (await client.sql(listing, { database: 'default' })).rows.map(([name]) => name);
  if (tables.includes('demo_clock')) return;
  if (tables.length > 0) {
    const why = `the database ${database} has tables that are not the demo's`;
    throw new MillraceError('ALREADY_EXISTS', `${why}; give the demo another directory with --data`);
  }
  await client.sql('CREATE TABLE demo_clock (seed INT PRIMARY KEY, written_until BIGINT)');
}

async function keepGoing(
  client: Client,
  feed: Feed,
  signal: AbortSignal,
  onError: DemoOptions['onError'],
): Promise<void> {
  // Soon after each start too, or many short runs would never forget anything.
  let forgetAt = nowSeconds() + 60;
  let lastFailure: string | undefined;
  while (await sleep(tickMs, true, { signal }).catch(() => false)) {
    try {
      await feed.catchUp();
      lastFailure = undefined;
      if (nowSeconds() < forgetAt) continue;
      forgetAt = nowSeconds() + hourSeconds;
      await client.sql(await readScript('forget'), { signal });
    } catch (error) {
      if (!signal.aborted && String(error) !== lastFailure) onError(error);
      lastFailure = String(error);
    }
  }
}

/** Writes the traffic of each second once, over any number of runs and pauses. */
class Feed {
  readonly #traffic = new Traffic(seed, shoppers);

  constructor(
    private readonly client: Client,
    private writtenUntil: number,
  ) {}

  async catchUp(): Promise<void> {
    const now = nowSeconds();
    // The forecast of the charts' first minute needs the whole of its slot.
    const chartsFrom = Math.floor((now - chartMinutes * 60) / slotSeconds) * slotSeconds;
    this.writtenUntil = Math.max(this.writtenUntil, now - weekSeconds);
    if (this.writtenUntil < chartsFrom) await this.#write(chartsFrom, thinStride);
    while (this.writtenUntil < now) await this.#write(Math.min(now, this.writtenUntil + stepSeconds), 1);
  }

  /** The clock moves first: a kill may then leave a gap in made-up traffic, but never counts any twice. */
  async #write(until: number, stride: number): Promise<void> {
    await this.client.table('demo_clock').write({ seed, written_until: until });
    const events = this.#traffic.advance(this.writtenUntil, until, stride);
    this.writtenUntil = until;
    await send(this.client, events);
  }
}
