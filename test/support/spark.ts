import { createInterface } from 'node:readline';
import { fileURLToPath } from 'node:url';
import { mavenJar } from './maven.js';
import { Child } from './process.js';
import { pythonWith } from './python.js';
import { tempDir } from './temp-dir.js';

/** A temporary view of a table, read with Paimon's options, such as `incremental-between`. */
export interface SparkView {
  readonly table: string;
  readonly options: Record<string, string>;
}

export interface Spark {
  /**
   * Runs any one statement, after those before it. Numbers, dates, timestamps and VARIANTs come as text, bytes as
   * base64, a ROW as a list, and a MAP as a list of pairs.
   */
  sql(text: string, views?: Record<string, SparkView>): Promise<unknown[][]>;
  stop(): Promise<void>;
}

/** Spark with Paimon, on loopback, whose current catalog is `warehouse`. It needs Python, Maven, and Java 17 or newer. */
export async function startSpark(warehouse: string): Promise<Spark> {
  const [python, jar] = await Promise.all([
    pythonWith('pyspark==4.0.4'),
    mavenJar('org.apache.paimon:paimon-spark-4.0_2.13:2.1.0'),
  ]);
  const cwd = tempDir();
  const env = {
    SPARK_LOCAL_IP: '127.0.0.1',
    SPARK_LOCAL_DIRS: cwd,
    PYSPARK_PYTHON: python,
    TZ: 'UTC',
    LC_ALL: 'C.UTF-8',
  };
  const args = [fileURLToPath(new URL('spark.py', import.meta.url)), jar, warehouse];
  const child = new Child(python, args, env, 'pipe', { cwd, detached: true, stdio: Array(4).fill('pipe') });
  const [requests, , , output] = child.stdio;
  const replies = createInterface({ input: output })[Symbol.asyncIterator]();
  return {
    async sql(sql, views = {}) {
      requests.write(`${JSON.stringify({ sql, views })}\n`);
      const { value, done } = await replies.next();
      if (done) throw new Error(`Spark has ended:\n${child.output}`);
      const { rows, error } = JSON.parse(value);
      if (error !== undefined) throw new Error(`Spark refused ${sql}: ${error}`);
      return rows;
    },
    async stop() {
      requests.end();
      await child.closed;
    },
  };
}
