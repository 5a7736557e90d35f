import { type ErrorCode, MillraceError } from '@millrace/model';

/** A place in SQL text; both count from 1. */
export interface SourceLocation {
  readonly line: number;
  readonly column: number;
}

export function errorAt(code: ErrorCode, message: string, { line, column }: SourceLocation): MillraceError {
  return new MillraceError(code, `${message} (line ${line}, column ${column})`, { position: { line, column } });
}

/** Gives a coded error the location `at`, unless it has one. Clients know it as `position`. */
export function located(error: unknown, at: SourceLocation): unknown {
  if (!(error instanceof MillraceError) || error.details.position) return error;
  const { message, details } = errorAt(error.code, error.message, at);
  return new MillraceError(error.code, message, { ...error.details, ...details });
}

export function invalid(message: string): MillraceError {
  return new MillraceError('SQL_INVALID', message);
}
