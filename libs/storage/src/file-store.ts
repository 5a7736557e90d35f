import { MillraceError, quoted } from '@millrace/model';

export interface FileInfo {
  readonly name: string;
  readonly bytes: number;
  /** By the store's clock. S3 gives whole seconds. */
  readonly modifiedMs: number;
}

export type Content = Uint8Array | AsyncIterable<Uint8Array>;

/**
 * Files under one root, named by paths with `/`. A write is atomic, and durable when it resolves.
 * A store that cannot be reached throws UNAVAILABLE; a write that threw may still have taken effect.
 */
export interface FileStore {
  /** The root: an absolute path, or `s3://bucket/prefix`. */
  readonly location: string;
  /** Creates or replaces a file. */
  put(name: string, content: Content): Promise<void>;
  /** Of all who race to create a file, one gets true. */
  putIfAbsent(name: string, bytes: Uint8Array): Promise<boolean>;
  /** Stores a local file, which stays where it is and must not be changed afterwards. */
  upload(name: string, path: string): Promise<void>;
  /** The bytes in chunks of any size. A missing file throws DATA_DAMAGED. */
  get(name: string): AsyncIterable<Uint8Array>;
  /** The whole of a small file; undefined when there is none. */
  read(name: string): Promise<Buffer | undefined>;
  stat(name: string): Promise<FileInfo | undefined>;
  /** Every file at any depth below `directory`, or below the root, by its whole name and in no set order. */
  list(directory?: string): Promise<FileInfo[]>;
  /** Does nothing when there is no such file. */
  delete(name: string): Promise<void>;
  /** Where a file lies on this machine; undefined for a remote store. */
  localPath(name: string): string | undefined;
  /** Fetches the credentials of a store that needs some. Throws INVALID_OPTION if nothing offers any. */
  authenticate?(): Promise<void>;
  /** Tries `putIfAbsent` out, on a store that might not keep its promise. Throws UNSUPPORTED if it does not. */
  probe?(): Promise<void>;
}

/** What common file systems allow between two slashes. */
export const segmentBytesMax = 255;

/** Refuses a name that could leave the root, or that a directory and S3 would not both keep as it is. */
export function checkFileName(name: string): string {
  const isBad = (segment: string): boolean =>
    /^\.{0,2}$|[\0\\]/.test(segment) || Buffer.byteLength(segment) > segmentBytesMax;
  if (name.isWellFormed() && !name.split('/').some(isBad)) return name;
  const rule = `each part must have 1 to ${segmentBytesMax} bytes, hold no backslash or NUL, and not be '.' or '..'`;
  throw new MillraceError('INVALID_NAME', `bad file name ${quoted(name)}: ${rule}`);
}

export function missingFile(store: FileStore, name: string): MillraceError {
  return new MillraceError('DATA_DAMAGED', `the file ${quoted(name)} is missing from ${store.location}`);
}
