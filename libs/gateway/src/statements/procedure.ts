import {
  type Field,
  isInteger,
  isText,
  isTimestamp,
  nanosPerMs,
  parseTimestamp,
  quoted,
  type TableDescriptor,
} from '@millrace/model';
import { errorAt, evaluateArgument, type StatementOf, type Syntax } from '@millrace/sql';
import { batchBindOptions } from './binding.js';
import { userTable } from './ddl.js';
import type { StatementContext, StatementResult } from './statement.js';

export interface Procedure {
  /** In the order of positional arguments. */
  readonly parameters: readonly string[];
  /** Without a result, the call gives OK. */
  run(args: Arguments, context: StatementContext): Promise<StatementResult | undefined>;
}

/** The arguments of a CALL, by parameter. One that is missing, NULL or empty text is undefined. */
export class Arguments {
  readonly #given = new Map<string, Syntax>();

  constructor(
    private readonly call: StatementOf<'call'>,
    parameters: readonly string[],
    private readonly context: StatementContext,
  ) {
    for (const [index, { name, value }] of call.args.entries()) {
      const parameter =
        name === undefined ? parameters[index] : parameters.find((each) => each.toLowerCase() === name.toLowerCase());
      if (parameter === undefined || this.#given.has(parameter)) {
        const takes = parameters.length === 0 ? 'no arguments' : `${parameters.join(', ')}, each at most once`;
        throw errorAt('SQL_INVALID', `sys.${call.procedure.name} takes ${takes}`, value.at);
      }
      this.#given.set(parameter, value);
    }
  }

  text(parameter: string): string | undefined {
    const found = this.#evaluate(parameter);
    if (found && !isText(found.type)) throw this.fault(parameter, 'must be text');
    return found?.value as string | undefined;
  }

  /** A whole number from `min`, as a number or as text. */
  integer(parameter: string, min: number): number | undefined {
    const found = this.#evaluate(parameter);
    if (!found) return undefined;
    const isWhole = (isInteger(found.type) || isText(found.type)) && /^\d{1,15}$/.test(String(found.value));
    if (isWhole && Number(found.value) >= min) return Number(found.value);
    throw this.fault(parameter, `must be a whole number from ${min}`);
  }

  /** Epoch milliseconds, from those, from a timestamp, or from its text. */
  time(parameter: string): number | undefined {
    const found = this.#evaluate(parameter);
    if (!found) return undefined;
    if (/^\d+$/.test(String(found.value)) && !isTimestamp(found.type)) return this.integer(parameter, 0);
    const nanos = isTimestamp(found.type) ? (found.value as bigint) : parseTimestamp(String(found.value));
    if (nanos === undefined) throw this.fault(parameter, 'must be a timestamp or epoch milliseconds');
    return Number(nanos / nanosPerMs);
  }

  isNumber(parameter: string): boolean {
    const found = this.#evaluate(parameter);
    return found !== undefined && isInteger(found.type);
  }

  flag(parameter: string): boolean {
    const text = String(this.#evaluate(parameter)?.value ?? false).toLowerCase();
    if (text !== 'true' && text !== 'false') throw this.fault(parameter, 'must be true or false');
    return text === 'true';
  }

  required(parameter: string): string {
    const text = this.text(parameter);
    if (text === undefined) throw this.fault(parameter, 'is needed');
    return text;
  }

  /** The table that the argument `table` names, as `t` or `db.t`. */
  table(): TableDescriptor {
    const [name = '', database] = this.required('table').replaceAll('`', '').split('.').reverse();
    return userTable(this.context, { name, at: this.call.at, ...(database && { database }) });
  }

  fault(parameter: string, problem: string): Error {
    const at = this.#given.get(parameter)?.at ?? this.call.at;
    return errorAt(
      'SQL_INVALID',
      `the argument ${quoted(parameter)} of sys.${this.call.procedure.name} ${problem}`,
      at,
    );
  }

  #evaluate(parameter: string): { type: Field['type']; value: unknown } | undefined {
    const syntax = this.#given.get(parameter);
    const found = syntax && evaluateArgument(syntax, batchBindOptions(this.context));
    return found?.value === null || found?.value === '' ? undefined : found;
  }
}
