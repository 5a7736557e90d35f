export { backUp } from './back-up.js';
export { restore, restoreLake, verifyBackup } from './restore.js';
export type { Site } from './site.js';
