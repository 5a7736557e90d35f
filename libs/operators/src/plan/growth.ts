// Whether a stage's state is bounded, and by what.
import { storesValues } from '../aggregate/calls.js';
import { type Head, inputsOfSide, type OverSpec, type Stage } from '../job-plan.js';
import { needsAllRows, spanMsOf } from '../over/reach.js';

/** One of the two is set. */
export interface Growth {
  readonly bound?: string;
  /** With what it grows. */
  readonly grows?: string;
}

const byWatermark: Growth = { bound: 'the watermark' };
const constant: Growth = { bound: 'a constant' };

export function growthOf({ head, memo }: Stage): Growth {
  const own = headGrowth(head);
  // Rows that leave take their outputs with them.
  return memo && !own.grows && head.kind !== 'clock' ? { grows: 'the rows of its input' } : own;
}

function headGrowth(head: Head): Growth {
  switch (head.kind) {
    case 'read':
    case 'values':
      return constant;
    case 'hold':
      return byWatermark;
    case 'clock':
      return { bound: 'the clock' };
    case 'aggregate':
      if (head.closing) return byWatermark;
      if (head.calls.some((call) => storesValues(call, head.retracts))) return { grows: 'its groups and their values' };
      return head.keys.length > 0 ? { grows: 'its groups' } : constant;
    case 'top':
      if (head.closing?.of === 'partition') return byWatermark;
      return head.retracts ? { grows: 'the rows of its input' } : byPartitions(head.partition, constant);
    case 'over':
      return overGrowth(head);
    case 'join':
      if (head.sides[0].due) return byWatermark;
      return head.sides.flatMap(inputsOfSide).every(({ table }) => table)
        ? constant
        : { grows: 'the rows of its inputs' };
  }
}

function byPartitions(partition: readonly number[], single: Growth): Growth {
  return partition.length > 0 ? { grows: 'its partitions' } : single;
}

function overGrowth({ closing, calls, partition }: OverSpec): Growth {
  if (closing?.of === 'partition') return byWatermark;
  if (!closing || calls.some(({ call }) => needsAllRows(call))) return { grows: 'the rows of its input' };
  return calls.every(({ call }) => Number.isFinite(spanMsOf(call)))
    ? byWatermark
    : byPartitions(partition, byWatermark);
}
