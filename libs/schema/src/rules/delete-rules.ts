import { type DeleteBehavior, type MergeSpec, mergeEngines, quoted } from '@millrace/model';
import { isFlussSpelling } from '../options/option.js';
import type { OptionSet } from '../options/option-set.js';
import { mergeOptions } from '../options/table-options.js';

const { engine, deleteBehavior, ignoreDelete, partialRemoves, groupRemoves, aggregationRemoves } = mergeOptions;

/** The behaviour that the user asked for, in either spelling. */
function chosenBehavior(options: OptionSet): DeleteBehavior | undefined {
  const behavior = options.get(deleteBehavior);
  const ignores = options.get(ignoreDelete);
  if (behavior && options.spelling(ignoreDelete) && ignores !== (behavior === 'ignore')) {
    throw options.fault(ignoreDelete, `disagrees with 'table.delete.behavior' = ${quoted(behavior)}`);
  }
  return ignores ? 'ignore' : behavior;
}

/** What Fluss or Paimon, whichever the DDL was written for, does with a retraction under the engine. */
function defaultRetractions(options: OptionSet, hasGroups: boolean): DeleteBehavior {
  const name = options.get(engine);
  if (name === 'first_row' && isFlussSpelling(options.spelling(engine))) return 'ignore';
  if (name === 'partial_update' && (hasGroups || options.get(partialRemoves))) return 'allow';
  return mergeEngines[name].retractions;
}

export function deleteRules(
  options: OptionSet,
  hasGroups: boolean,
): Pick<MergeSpec, 'deletes' | 'retractions' | 'removeRecordOnDelete'> {
  const name = options.get(engine);
  const chosen = chosenBehavior(options);
  if (chosen === 'allow' && (name === 'first_row' || name === 'versioned')) {
    throw options.fault(
      deleteBehavior,
      `cannot be 'allow' under the ${name} engine; without it, explicit deletes still work`,
    );
  }
  const removal = [partialRemoves, groupRemoves, aggregationRemoves].find((option) => options.get<unknown>(option));
  if (removal && chosen !== undefined && chosen !== 'allow') {
    const rival = options.nameOf(options.get(ignoreDelete) ? ignoreDelete : deleteBehavior);
    throw options.fault(removal, `cannot be combined with ${quoted(rival)}`);
  }
  if (removal === partialRemoves && hasGroups) {
    throw options.fault(
      removal,
      `cannot be combined with sequence groups; use ${quoted(options.nameOf(groupRemoves))}`,
    );
  }
  const allowRemoves = chosen === 'allow' && name !== 'last_row' && !hasGroups;
  return {
    deletes: chosen ?? 'allow',
    retractions: chosen ?? defaultRetractions(options, hasGroups),
    removeRecordOnDelete: allowRemoves || options.get(partialRemoves) || options.get(aggregationRemoves),
  };
}
