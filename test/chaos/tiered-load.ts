import type { Client } from '@millrace/client';
import type { Random } from '../support/index.js';
import { range } from '../support/load.js';
import { type Call, type Outcome, slateOf } from './checker.js';

/** Logs are trimmed within seconds of being tiered, and snapshots expire as fast, so an older lake does not fit. */
const tiered = `'table.datalake.enabled' = 'true', 'table.datalake.freshness' = '2s', 'table.log.ttl' = '1s',
  'snapshot.num-retained.min' = '2', 'snapshot.num-retained.max' = '4', 'bucket.num' = '2'`;
const tieredTables = ['archive', 'shelf'];

/** What `TieredLoad` needs of the workload that it is part of. */
export interface Recorder {
  readonly name: string;
  record(kind: Call['kind'], keys: Call['keys'], run: () => Promise<unknown>): Promise<boolean>;
  sql(text: string): Promise<unknown[][]>;
}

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

  async create(): Promise<void> {
    for (const statement of [
      "CREATE TABLE clicks (entry STRING, n INT) WITH ('bucket.num' = '4')",
      "CREATE TABLE copies (entry STRING) WITH ('bucket.num' = '3')",
      'INSERT INTO copies SELECT entry FROM clicks',
      `CREATE TABLE archive (part STRING, entry STRING) PARTITIONED BY (part) WITH (${tiered})`,
      `CREATE TABLE shelf (part STRING, entry STRING, PRIMARY KEY (part, entry)) PARTITIONED BY (part) WITH (${tiered})`,
    ])
      await this.client.sql(statement);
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
      return this.#change(
        'overwrite',
        [name, version],
        `INSERT OVERWRITE ${name} PARTITION (part = 'slate') VALUES ${values}`,
      );
    };
    const rescale = `ALTER TABLE ${random.pick(['clicks', ...tieredTables])} SET ('bucket.num' = '${1 + random.below(5)}')`;
    const trim = tieredTables.map((name) => `CALL sys.tier('${name}'); CALL sys.maintain('${name}')`).join(';');
    const others = [rescale, trim].map((statement) => () => this.#change('other', [], statement));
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

  /** A table that is busy with another change, or has had its share of rescales, may refuse. */
  #change(kind: Call['kind'], keys: Call['keys'], statement: string): Promise<boolean> {
    return this.recorder.record(kind, keys, () =>
      this.client.sql(statement, { mode: 'batch' }).then(
        () => undefined,
        ({ code, message, retryable }) =>
          Promise.reject({ code, message, retryable: retryable || ['IN_USE', 'LIMIT_EXCEEDED'].includes(code) }),
      ),
    );
  }
}
