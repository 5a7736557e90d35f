// The rows that an aggregate emits.
import { compareValues, type Row } from '@millrace/model';
import type { Emitter, FlowContext } from '../flow/changes.js';
import type { AggregateSpec } from '../job-plan.js';
import type { CompiledCall } from './calls.js';
import { type GroupData, groupRow } from './combiner.js';

/** A group's row, or why it cannot be made. Undefined stands for a group that does not exist. */
export type Result = Row | Error | undefined;

export function groupResult(spec: AggregateSpec, calls: readonly CompiledCall[], data: GroupData): Row | Error {
  try {
    return groupRow(spec, calls, data);
  } catch (error) {
    return error as Error;
  }
}

/** Emits the old row and the new, if they differ. A group that begins to fail is rejected. */
export function emitChange(
  spec: AggregateSpec,
  key: Row,
  before: Result,
  after: Result,
  context: FlowContext,
  out: Emitter,
): void {
  if (after instanceof Error && !(before instanceof Error))
    context.reject(spec.fields.slice(0, spec.keys.length), key, 1, after);
  const old = before instanceof Error ? undefined : before;
  const current = after instanceof Error ? undefined : after;
  if (old && current && compareValues(old, current) === 0) return;
  if (old) out.add(old, -1);
  if (current) out.add(current, 1);
}
