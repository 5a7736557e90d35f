export { backUp } from './back-up.js';
export type { BackupHeader, BackupSource } from './format.js';
export { restore, verifyBackup } from './restore.js';
export type { Site } from './site.js';
