export { ConsoleApi } from './api.js';
export { consoleAssets } from './assets.js';
export type { Dashboard } from './browser/protocol.js';
