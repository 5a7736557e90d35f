import type { DataType, ErrorBody, Row } from '@millrace/model';
import type { Expr } from '@millrace/sql';

// The messages between a node and a process that runs its users' functions. Both run the same build.

export interface FunctionLimits {
  /** The CPU time for the calls of one row, or for loading one module. */
  readonly functionTimeoutMs: number;
  /** What the functions of one process may hold together. */
  readonly functionMemoryBytes: number;
}

export const defaultFunctionLimits: FunctionLimits = {
  functionTimeoutMs: 3000,
  functionMemoryBytes: 256 * 1024 * 1024,
};

export interface ProcessSettings extends FunctionLimits {
  readonly directory: string;
}

export type Request =
  | { readonly kind: 'load'; readonly module: string }
  | {
      readonly kind: 'evaluate';
      readonly exprs: readonly Expr[];
      readonly rows: readonly Row[];
      readonly nowMs: number;
    };

export interface Replies {
  readonly load: DataType;
  /** For the first of the rows, at least one, the values of the expressions or why there are none. */
  readonly evaluate: readonly (Row | ErrorBody)[];
}
