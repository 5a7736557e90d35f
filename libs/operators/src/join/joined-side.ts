import { identityOf, type Row, typesOf, type Value } from '@millrace/model';
import { consolidated, type Flow } from '../flow/changes.js';
import { stepsFlow } from '../flow/steps.js';
import type { JoinSide, NestedJoin } from '../job-plan.js';
import type { OperatorContext } from '../operator.js';
import { keyEncoder } from '../state/keys.js';
import { joinOperator, rowsJoiner } from './join.js';
import type { Side } from './side.js';

/** A side that is itself a join of tables on the same key. It stores nothing, and makes its rows again when asked. */
export function joinedSide(
  { fields }: JoinSide,
  { spec, steps, places }: NestedJoin,
  sides: readonly [Side, Side],
  context: OperatorContext,
): Side {
  const identify = keyEncoder(typesOf(fields));
  // A row that fails is reported when it arrives, and not each time that it is made again.
  const silent = { ...context, reject: () => undefined };
  const to: Record<'take' | 'visit', Flow | undefined> = { take: undefined, visit: undefined };
  const take: Flow = async (changes) => to.take?.(consolidated(changes, identify));
  const operator = joinOperator(spec, sides, context, stepsFlow(steps, context, take));
  const joinRows = rowsJoiner(
    spec,
    sides,
    silent,
    stepsFlow(steps, silent, async (rows) => to.visit?.(rows)),
  );
  return {
    advance: (arrivals, flow) => {
      to.take = flow;
      return operator.process(arrivals);
    },
    rowsWith: (keys, visit) => {
      const own = keys.map((key): Row => places.map((place) => key[place] as Value));
      to.visit = visit;
      return joinRows([...new Map(own.map((key) => [identityOf(key), key])).values()]);
    },
    close: async () => operator.close?.(),
  };
}
