import assert from 'node:assert/strict';
import { type Benchmark, lasting, median, range, secondsAt, secondsOf } from './measure.js';
import { MillraceStore } from './millrace-store.js';

const queries = {
  select: { sql: 'SELECT shop, pence FROM sales', rows: 100 },
  millrace: { sql: 'SELECT shop, SUM(pence) FROM sales GROUP BY shop ORDER BY shop', rows: 10 },
};

/** Each round has a new node, whose first grouped query is timed by itself. The two queries then take turns. */
export const smallQueries: Benchmark = {
  name: 'small-queries',
  async *run({ size, rounds }) {
    for (const _ of range(0, rounds)) {
      const store = await MillraceStore.start('lazy');
      await store.sql(`CREATE TABLE sales (id INT PRIMARY KEY, shop INT, pence BIGINT) WITH ('bucket.num' = '4');
        INSERT INTO sales VALUES ${range(0, 100).map((id) => `(${id}, ${id % 10}, ${id})`)}`);
      const times = { select: [], millrace: [] };
      await lasting(secondsAt(size), async () => {
        for (const [side, { sql, rows }] of Object.entries(queries))
          times[side].push(1000 * (await secondsOf(async () => assert.equal((await store.sql(sql)).length, rows))));
      });
      await store.stop();
      for (const side of ['millrace', 'select'] as const) {
        const target = side === 'millrace' && { now: { of: 'select', atMost: 2 } as const };
        yield { name: 'GROUP BY on 100 rows', side, unit: 'ms', samples: [median(times[side])], ...target };
        yield { name: 'GROUP BY on 100 rows, a node’s first', side, unit: 'ms', samples: [times[side][0]] };
      }
    }
  },
};
