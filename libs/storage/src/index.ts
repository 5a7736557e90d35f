export { FileCache, type FileCacheOptions, type LocalFiles } from './file-cache.js';
export { type FileInfo, type FileStore, segmentBytesMax } from './file-store.js';
export { openFileStore } from './open.js';
export type { S3Options } from './s3-client.js';
