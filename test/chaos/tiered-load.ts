import type { Client } from '@millrace/client';
import { type Random, waitFor } from '../support/index.js';
import { range } from '../support/load.js';
import { type Outcome, slateOf } from './checker.js';
import type { Recorder } from './recorder.js';
import { patienceMs } from './world.js';

/** Logs are trimmed within seconds of being tiered, and snapshots expire as fast, so an older lake does not fit. */
const tiered = `'table.datalake.enabled' = 'true', 'table.log.ttl' = '1s',
  'snapshot.num-retained.min' = '2', 'snapshot.num-retained.max' = '4', 'bucket.num' = '2'`;
const tieredTables = ['archive', 'shelf'];

/**
 * The part of the workload that a backup finds hard: events into a log table without a bucket key, some of them bad,
 * with a job behind it; and a tiered log table and key table, with one partition that grows and one that is overwritten.
 */
export class TieredLoad {
  constructor(
    private readonly client: Client,
    private readonly recorder: Recorder,
    private readonly random: Random,
  ) {}

  async create(freshness: string): Promise<void> {
    const options = `${tiered}, 'table.datalake.freshness' = '${freshness}'`;
    for (const statement of [
      "CREATE TABLE IF NOT EXISTS clicks (entry STRING, n INT) WITH ('bucket.num' = '4')",
      "CREATE TABLE IF NOT EXISTS copies (entry STRING) WITH ('bucket.num' = '3')",
      `CREATE TABLE IF NOT EXISTS archive (part STRING, entry STRING) PARTITIONED BY (part) WITH (${options})`,
      `CREATE TABLE IF NOT EXISTS shelf (part STRING, entry STRING, PRIMARY KEY (part, entry)) PARTITIONED BY (part) WITH (${options})`,
    ])
      await this.recorder.sql(statement);
    const hasJob = async () =>
      (await this.recorder.sql('SHOW JOBS')).flat().some((cell) => /\bcopies\b/.test(String(cell)));
    const startJob = () => this.client.sql('INSERT INTO copies SELECT entry FROM clicks');
    await waitFor('the job', async () => (await hasJob()) || startJob(), patienceMs);
  }

  get steps() {
    const { client, recorder, random } = this;
    const append = (source, step, send) => {
      const keys = range(4).map((n) => `${recorder.name}${source}-${step}-${n}`);
      return recorder.record('append', keys, async () => void (await send(keys)));
    };
    const click = (entry) => client.table('clicks').publish({ entry, n: random.chance(0.1) ? 'no number' : 1 });
    return [
      (step) => append('click', step, (keys) => Promise.all(keys.map(click))),
      ...tieredTables.map(
        (name) => (step) =>
          append(name, step, (keys) => client.table(name).write(keys.map((entry) => ({ part: 'live', entry })))),
      ),
    ];
  }

  /** One of each, in a drawn order: an overwrite of each table, a rescale, and a trim. */
  async churn(): Promise<void> {
    const { recorder, random } = this;
    const overwrite = (name) => () => {
      const version = `${recorder.name}v${random.below(1e9)}`;
      const values = slateOf(version).map((entry) => `('${entry}')`);
      return recorder.change(`INSERT OVERWRITE ${name} PARTITION (part = 'slate') VALUES ${values}`, 'overwrite', [
        name,
        version,
      ]);
    };
    const rescale = `ALTER TABLE ${random.pick(['clicks', ...tieredTables])} SET ('bucket.num' = '${1 + random.below(5)}')`;
    const trim = tieredTables.map((name) => `CALL sys.tier('${name}'); CALL sys.maintain('${name}')`).join(';');
    const others = [rescale, trim].map((statement) => () => recorder.change(statement));
    for (const change of random.shuffled([...tieredTables.map(overwrite), ...others])) await change();
  }

  async outcome(): Promise<Pick<Outcome, 'journal' | 'slates' | 'job' | 'batch'>> {
    const column = async (query) => (await this.recorder.sql(query)).map(([value]) => String(value)).sort();
    const partition = (name, part) => column(`SELECT entry FROM ${name} WHERE part = '${part}'`);
    const clicks = await column('SELECT entry FROM clicks');
    const journal = [
      ...clicks,
      ...(await column('SELECT payload FROM `clicks$rejected`')).map((row) => JSON.parse(row).entry),
    ];
    const slates = {};
    for (const name of tieredTables) {
      journal.push(...(await partition(name, 'live')));
      slates[name] = await partition(name, 'slate');
    }
    return { journal, slates, job: await column('SELECT entry FROM copies'), batch: clicks };
  }
}
