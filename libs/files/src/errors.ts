import { getSystemErrorMap } from 'node:util';
import { MillraceError } from '@millrace/model';

/** Gives a coded error for what the file system or zlib threw. */
export function fileError(action: 'read' | 'write', path: string, error: unknown): MillraceError {
  if (error instanceof MillraceError) return error;
  const { code, errno, message } = error as NodeJS.ErrnoException;
  if (code?.startsWith('Z_')) return new MillraceError('DATA_DAMAGED', `${path} is a damaged gzip file: ${message}`);
  const reason = (errno !== undefined && getSystemErrorMap().get(errno)?.[1]) || message;
  const isDenied = code === 'EACCES' || code === 'EPERM';
  const ours = isDenied ? 'PERMISSION_DENIED' : code === 'ENOSPC' ? 'STORAGE_FULL' : 'BAD_REQUEST';
  return new MillraceError(ours, `cannot ${action} ${path}: ${reason}`);
}
