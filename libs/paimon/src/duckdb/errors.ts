import { type ErrorCode, MillraceError } from '@millrace/model';

const causes: readonly [RegExp, ErrorCode][] = [
  [/no space left/i, 'STORAGE_FULL'],
  [/out of memory|failed to (allocate|pin|offload)/i, 'LIMIT_EXCEEDED'],
  [/no files found|magic bytes|too small to be|TProtocol|decompress|corrupt/i, 'DATA_DAMAGED'],
  [/^IO Error/, 'UNAVAILABLE'],
];

/** What a failure of a warehouse's DuckDB means. */
export function errorOf(message: string | undefined): MillraceError {
  if (message === undefined)
    return new MillraceError('DATA_DAMAGED', 'a read of lake files broke off: a file is damaged, or memory ran out');
  return new MillraceError(causes.find(([cause]) => cause.test(message))?.[1] ?? 'INTERNAL', `lake files: ${message}`);
}
