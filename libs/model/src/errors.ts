import { withoutSecrets } from './secrets.js';

/** Every error code, and whether the same request may succeed when it is sent again. Codes are stable. */
export const errorCodes = {
  BAD_REQUEST: false,
  MALFORMED_BODY: false,
  SQL_SYNTAX: false,
  SQL_INVALID: false,
  UNSUPPORTED: false,
  INVALID_NAME: false,
  INVALID_TABLE: false,
  INVALID_OPTION: false,
  INVALID_PARTITION: false,
  DATABASE_NOT_FOUND: false,
  DATABASE_NOT_EMPTY: false,
  TABLE_NOT_FOUND: false,
  COLUMN_NOT_FOUND: false,
  PARTITION_NOT_FOUND: false,
  FUNCTION_NOT_FOUND: false,
  JOB_NOT_FOUND: false,
  CURSOR_NOT_FOUND: false,
  VERSION_NOT_FOUND: false,
  ALREADY_EXISTS: false,
  IN_USE: false,
  TYPE_MISMATCH: false,
  OUT_OF_RANGE: false,
  NULL_VALUE: false,
  MISSING_KEY: false,
  READ_ONLY_COLUMN: false,
  READ_ONLY_TABLE: false,
  KEY_TOO_LARGE: false,
  ROW_TOO_LARGE: false,
  BATCH_TOO_LARGE: false,
  LIMIT_EXCEEDED: false,
  DELETE_DISABLED: false,
  RETRACTION_REFUSED: false,
  EVALUATION_FAILED: false,
  LATE_ROW: false,
  IDEMPOTENCY_CONFLICT: false,
  VERSION_CONFLICT: false,
  OFFSET_OUT_OF_RANGE: false,
  PERMISSION_DENIED: false,
  UNKNOWN_FORMAT: false,
  DATA_DAMAGED: false,
  CLOSED: false,
  INTERNAL: false,
  OUT_OF_ORDER: true,
  OVERLOADED: true,
  STORAGE_FULL: true,
  UNAVAILABLE: true,
  TIMEOUT: true,
} as const;

export type ErrorCode = keyof typeof errorCodes;

export interface ErrorDetails {
  /** Index, from 0, of the row at fault within its request. */
  readonly row?: number;
  /** The column at fault. */
  readonly column?: string;
  /** Indexes of the rows of a write that were not applied. */
  readonly notApplied?: readonly number[];
  /** Where in the SQL text the fault lies; both count from 1. */
  readonly position?: { readonly line: number; readonly column: number };
}

/** An error as it travels in a reply. */
export interface ErrorBody extends ErrorDetails {
  readonly code: ErrorCode;
  readonly message: string;
  readonly retryable: boolean;
}

export class MillraceError extends Error {
  override readonly name = 'MillraceError';

  constructor(
    readonly code: ErrorCode,
    message: string,
    readonly details: ErrorDetails = {},
  ) {
    super(withoutSecrets(message));
  }

  get retryable(): boolean {
    return errorCodes[this.code] ?? false;
  }

  /** The same error with `prefix` before its message and more details. */
  within(prefix: string, details: ErrorDetails = {}): MillraceError {
    return new MillraceError(this.code, `${prefix}: ${this.message}`, { ...this.details, ...details });
  }

  toBody(): ErrorBody {
    return { code: this.code, message: this.message, retryable: this.retryable, ...this.details };
  }

  static fromBody({ code, message, retryable: _retryable, ...details }: ErrorBody): MillraceError {
    return new MillraceError(code, message, details);
  }

  /** Keeps a coded error and gives any other thrown value the code `fallback`. */
  static from(error: unknown, fallback: ErrorCode = 'INTERNAL'): MillraceError {
    if (error instanceof MillraceError) return error;
    const wrapped = new MillraceError(fallback, error instanceof Error ? error.message : String(error));
    wrapped.cause = error;
    return wrapped;
  }
}

export function hasCode(error: unknown, ...codes: ErrorCode[]): boolean {
  return error instanceof MillraceError && codes.includes(error.code);
}

/** A handler for `catch` that swallows errors with these codes, and throws any other. */
export function ignoring(...codes: ErrorCode[]): (error: unknown) => void {
  return (error) => {
    if (!hasCode(error, ...codes)) throw error;
  };
}

/** Users' text, quoted and cut short for an error message. */
export function quoted(given: string): string {
  const text = withoutSecrets(given.slice(0, 4096));
  return `'${text.length > 210 ? `${text.slice(0, 200).toWellFormed()}…` : text}'`;
}

/** States that a value exists by an invariant of the code; its absence is a bug. */
export function present<T>(value: T | undefined | null, what: string): T {
  if (value === undefined || value === null) throw new MillraceError('INTERNAL', `${what} is missing`);
  return value;
}
