import type { Value } from '@millrace/model';

export type Combine = (stored: Value, input: Value) => Value;

/** An aggregate function, compiled for one column. No member changes its arguments. */
export interface Fold {
  /** Takes the first value that the column is ever sent. */
  readonly first: (input: Value) => Value;
  readonly add: Combine;
  /** Takes a value whose sequence is older than the stored one, as if it had come first. */
  readonly addLate: Combine;
  /** Takes a value back; undefined when the function cannot. */
  readonly retract: Combine | undefined;
}

/** A fold that passes over NULL input. `add` and `addLate` must cope with a stored NULL. */
export function skippingNulls(add: Combine, addLate: Combine, retract?: Combine): Fold {
  const skip =
    (combine: Combine): Combine =>
    (stored, input) =>
      input === null ? stored : combine(stored, input);
  return {
    first: (input) => (input === null ? null : add(null, input)),
    add: skip(add),
    addLate: skip(addLate),
    retract: retract && skip(retract),
  };
}

/** A fold that passes over NULL on both sides, and whose result does not depend on the order of its input. */
export function unordered(combine: Combine, retract?: Combine): Fold {
  const add: Combine = (stored, input) => (stored === null ? input : combine(stored, input));
  return skippingNulls(add, add, retract);
}
