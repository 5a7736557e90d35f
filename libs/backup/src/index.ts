export { backUp } from './back-up.js';
export { restore, verifyBackup } from './restore.js';
export type { Site } from './site.js';
