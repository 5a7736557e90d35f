export { startTestNats, type TestNats } from './nats.js';
export { startTestNatsCluster, type TestNatsCluster } from './nats-cluster.js';
export { type Random, seededRandom } from './random.js';
export { tempDir } from './temp-dir.js';
export { waitFor } from './wait-for.js';
