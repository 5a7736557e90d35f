import type { ValueType } from './value-types.js';

/** One option, declared once. Validation, suggestions and the reference page all derive from this. */
export interface Option<T = unknown> {
  /** Every spelling, Fluss's first. For a column option, what follows `fields.<column>.`. */
  readonly names: readonly [string, ...string[]];
  readonly type: ValueType<T>;
  /** The default, as a user would write it. */
  readonly default?: string;
  /** Describes a default that depends on the table. */
  readonly otherwise?: string;
  /** Whether ALTER TABLE may change it. */
  readonly alterable: boolean;
  readonly meaning: string;
}

export type DefaultedOption<T> = Option<T> & { readonly default: string };

type Defaults = Pick<Option, 'default' | 'otherwise'>;

type Declare = <T, D extends Defaults = Defaults>(
  names: Option['names'],
  type: ValueType<T>,
  meaning: string,
  defaults?: D,
) => Option<T> & D;

function declaring(alterable: boolean): Declare {
  return <T, D extends Defaults = Defaults>(
    names: Option['names'],
    type: ValueType<T>,
    meaning: string,
    defaults?: D,
  ): Option<T> & D => ({ names, type, meaning, alterable, ...(defaults as D) });
}

export const alterable = declaring(true);
export const frozen = declaring(false);

/** Whether a spelling is Fluss's. A few defaults follow the system that the DDL was written for. */
export function isFlussSpelling(name: string | undefined): boolean {
  return name !== undefined && (name.startsWith('table.') || name.endsWith('.agg'));
}
