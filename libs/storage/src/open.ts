import { fileURLToPath } from 'node:url';
import { MillraceError, quoted } from '@millrace/model';
import { DirectoryStore } from './directory-store.js';
import { checkFileName, type FileStore } from './file-store.js';
import { S3Client, type S3Options } from './s3-client.js';
import { S3Store } from './s3-store.js';

/** Opens a directory, a `file://` URL or `s3://bucket/prefix`. Nothing is touched until the first call. */
export function openFileStore(location: string, s3: S3Options = {}, env = process.env): FileStore {
  if (location.startsWith('file:///')) return new DirectoryStore(fileURLToPath(location));
  if (location !== '' && !/^[a-z][a-z\d+.-]*:\/\//i.test(location)) return new DirectoryStore(location);
  const [, bucket, path = ''] = /^s3:\/\/([a-z\d][a-z\d.-]{1,61}[a-z\d])(?:\/(.*?)\/?)?$/s.exec(location) ?? [];
  if (!bucket) {
    throw new MillraceError('INVALID_OPTION', `${quoted(location)} is neither a directory nor s3://bucket/prefix`);
  }
  const prefix = path === '' ? '' : `${checkFileName(path)}/`;
  return new S3Store(`s3://${bucket}/${prefix}`.slice(0, -1), new S3Client(bucket, s3, env), prefix);
}
