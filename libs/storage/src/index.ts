export { FileCache } from './file-cache.js';
export { type FileInfo, type FileStore, segmentBytesMax } from './file-store.js';
export { openFileStore } from './open.js';
