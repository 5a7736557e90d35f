// `npm run test:spark`. One cluster writes the tables and one Spark reads them. It needs Python, Maven and Java 17 or newer.
import { after } from 'node:test';
import { startTestCluster } from '../../support/cluster.js';
import { startSpark } from '../../support/spark.js';
import { Engines } from './engines.js';
import { foreignTests } from './foreign.js';
import { historyTests } from './history.js';
import { tableTests } from './tables.js';
import { typeTests } from './types.js';

const cluster = await startTestCluster();
after(() => cluster.stop());
const spark = await startSpark(cluster.options.lake);
after(() => spark.stop());

for (const register of [tableTests, typeTests, historyTests, foreignTests]) register(new Engines(cluster, spark));
