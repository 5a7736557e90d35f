export type DeleteBehavior = 'allow' | 'ignore' | 'disable';

interface MergeEngine {
  /** The values of the option `table.merge-engine` that choose it. */
  readonly spellings: readonly string[];
  /** Whether a write adds to the stored values, so that it counts twice when it is sent twice. */
  readonly accumulates: boolean;
  /** What it does with a retraction from a stream, unless an option says otherwise. */
  readonly retractions: DeleteBehavior;
}

/**
 * What DDL, the SDK and change events must know of each merge engine.
 *
 * To add one, list it here. The compiler then asks for its rules in libs/merge/src/engines/index.ts. It takes no option
 * that belongs to some engines only, such as `sequence.field`, until libs/schema/src/rules/merge-rules.ts says so.
 */
export const mergeEngines = {
  last_row: { spellings: ['deduplicate', 'last_row'], accumulates: false, retractions: 'allow' },
  first_row: { spellings: ['first_row'], accumulates: false, retractions: 'disable' },
  versioned: { spellings: ['versioned'], accumulates: false, retractions: 'ignore' },
  partial_update: { spellings: ['partial-update'], accumulates: false, retractions: 'disable' },
  aggregation: { spellings: ['aggregation'], accumulates: true, retractions: 'allow' },
} as const satisfies Record<string, MergeEngine>;

/** The engine that a table's descriptor names. Fluss's `versioned` is stored as `last_row` with a sequence. */
export type EngineName = Exclude<keyof typeof mergeEngines, 'versioned'>;

/** Whether the engine, or the function of some column, makes a write count twice when it is sent twice. */
export function accumulates(merge: { readonly engine: EngineName; readonly aggregates: readonly unknown[] }): boolean {
  // An SDK may meet the engine of a later release, and must then assume so.
  return (mergeEngines[merge.engine]?.accumulates ?? true) || merge.aggregates.length > 0;
}
