import type { Clock, Plain, Row, Value } from '@millrace/model';

export type Evaluator = (row: Row) => Value;

/** Takes and returns values as the SDK does: a BIGINT is a bigint; a DECIMAL or a time is text. NULLs are passed. */
export type UserFunction = (...args: Plain[]) => unknown;

/** What expressions need from outside. */
export interface EvaluationContext {
  /** For NOW, PROCTIME and their kin; the system's clock when absent. */
  readonly clock?: Clock;
  /** For CURRENT_WATERMARK, in milliseconds; infinite while there is none. */
  readonly watermark?: () => number;
  /** Asked once for each call site, when it is compiled. */
  userFunction?(name: string, module: string): UserFunction | undefined;
}
