import type { UnnestPlan } from '@millrace/sql';
import { type Stream, unknown, withStep } from './stream.js';
import { delayed, overlapOf, timeOf } from './times.js';

/** UNNEST, which also copies a row to each of its overlapping windows. */
export function unnestStream({ operand, outer, ordinality, fields }: UnnestPlan, input: Stream): Stream {
  const overlap = overlapOf(operand);
  const time = overlap && timeOf(input, overlap.time);
  const end = time && { ...delayed(time, -1), isWindow: true };
  const added = fields
    .slice(input.fields.length)
    .map((_, index) => ({ ...unknown(), time: index === 0 ? end : undefined }));
  const keys = ordinality ? input.keys.map((key) => [...key, ...added.slice(-1).map(({ id }) => id)]) : [];
  const step = { kind: 'unnest' as const, operand, outer, ordinality, added: added.length };
  return withStep(input, step, { fields, facts: [...input.facts, ...added], keys });
}
