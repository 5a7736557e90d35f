import {
  type AggregateSpec,
  compareValues,
  type DataType,
  identityOf,
  type MapEntry,
  MillraceError,
  type Row,
  rangeChecker,
  type Value,
} from '@millrace/model';
import { type Combine, type Fold, skippingNulls } from './fold.js';

function itemsOf<Item extends Value = Value>(list: Value): readonly Item[] {
  return (list ?? []) as readonly Item[];
}

/** The items of `input` that are neither in `stored` nor repeats. */
function unseen<Item extends Value>(stored: readonly Item[], input: readonly Item[]): Item[] {
  const fresh = new Map(input.map((item) => [identityOf(item), item]));
  for (const item of stored) fresh.delete(identityOf(item));
  return [...fresh.values()];
}

/** Removes the first match of each item of `input`. */
const removeOneEach: Combine = (stored, input) => {
  const counts = new Map<string, number>();
  for (const identity of itemsOf(input).map(identityOf)) counts.set(identity, (counts.get(identity) ?? 0) + 1);
  return keepWhere(stored, (item) => {
    const identity = identityOf(item);
    const count = counts.get(identity) ?? 0;
    if (count > 0) counts.set(identity, count - 1);
    return count === 0;
  });
};

/** Filters a stored list, and returns the same one when it loses nothing. */
function keepWhere(stored: Value, keeps: (item: Value) => boolean): Value {
  const kept = itemsOf(stored).filter(keeps);
  return kept.length === itemsOf(stored).length ? stored : kept;
}

function removeByKey(keyOf: (item: Value) => string): Combine {
  return (stored, input) => {
    const keys = new Set(itemsOf(input).map(keyOf));
    return keepWhere(stored, (item) => !keys.has(keyOf(item)));
  };
}

export function listaggFold(type: DataType, { delimiter = ',', distinct, skipBlanks }: AggregateSpec): Fold {
  const check = rangeChecker(type);
  const joining =
    (late: boolean): Combine =>
    (stored, input) => {
      let parts = distinct ? (input as string).split(delimiter) : [input as string];
      if (skipBlanks) parts = parts.filter((part) => part.trim() !== '');
      if (distinct) parts = unseen(stored === null ? [] : (stored as string).split(delimiter), parts);
      if (parts.length === 0) return stored;
      const added = parts.join(delimiter);
      if (stored === null) return added;
      return check(late ? `${added}${delimiter}${stored}` : `${stored}${delimiter}${added}`);
    };
  return skippingNulls(joining(false), joining(true));
}

export function collectFold({ distinct }: AggregateSpec): Fold {
  const add: Combine = (stored, input) => {
    const added = distinct ? unseen(itemsOf(stored), itemsOf(input)) : itemsOf(input);
    return added.length === 0 && stored !== null ? stored : [...itemsOf(stored), ...added];
  };
  return skippingNulls(add, add, removeOneEach);
}

/**
 * Puts each item of `input` in the place of the one with its key if `replaces` agrees, or else last while there is
 * room. `replaces` is told whether the item in that place was stored before this write.
 */
function upsertByKey(
  keyOf: (item: Value) => string,
  replaces: (held: Value, item: Value, wasStored: boolean) => boolean,
  countLimit: number,
): Combine {
  return (stored, input) => {
    const items = [...itemsOf(stored)];
    const places = new Map(items.map((item, place) => [keyOf(item), place]));
    const written = new Set<number>();
    for (const item of itemsOf(input)) {
      const key = keyOf(item);
      const place = places.get(key) ?? items.length;
      const fits =
        place < items.length ? replaces(items[place] as Value, item, !written.has(place)) : place < countLimit;
      if (!fits) continue;
      items[place] = item;
      places.set(key, place);
      written.add(place);
    }
    return written.size === 0 && stored !== null ? stored : items;
  };
}

export function mergeMapFold(): Fold {
  const keyOf = (entry: Value): string => identityOf((entry as MapEntry)[0]);
  return skippingNulls(
    upsertByKey(keyOf, () => true, Number.POSITIVE_INFINITY),
    upsertByKey(keyOf, () => false, Number.POSITIVE_INFINITY),
    removeByKey(keyOf),
  );
}

/** Picks the fields `names` from the elements of an ARRAY<ROW>. */
function fieldPicker(type: DataType, names: readonly string[]): (element: Value) => Row {
  const fields = type.kind === 'ARRAY' && type.element.kind === 'ROW' ? type.element.fields : [];
  const places = names.map((name) => fields.findIndex((field) => field.name === name));
  return (element) => places.map((place) => (element as Row)[place] as Value);
}

export function nestedUpdateFold(type: DataType, spec: AggregateSpec): Fold {
  const { nestedKey = [], nestedSequence = [], nestedNullKey = 'merge', countLimit = Number.POSITIVE_INFINITY } = spec;
  const pickKey = fieldPicker(type, nestedKey);
  const pickSequence = fieldPicker(type, nestedSequence);
  const isUsable = (element: Value): boolean => {
    if (element === null) return false;
    if (nestedNullKey === 'merge' || !pickKey(element).includes(null)) return true;
    if (nestedNullKey === 'ignore') return false;
    throw new MillraceError('NULL_VALUE', `an element has null in its nested key (${nestedKey.join(', ')})`);
  };
  const usable =
    (combine: Combine): Combine =>
    (stored, input) =>
      combine(stored, itemsOf(input).filter(isUsable));
  if (nestedKey.length === 0) {
    return skippingNulls(usable(appending(countLimit, false)), usable(appending(countLimit, true)), removeOneEach);
  }
  // Elements that SQL UPDATE stored may be NULL; they match no key.
  const keyOf = (element: Value): string => (element === null ? '' : identityOf(pickKey(element)));
  const upserting = (late: boolean): Combine => {
    const replaces = (held: Value, element: Value, wasStored: boolean): boolean => {
      const order = compareValues(pickSequence(element), pickSequence(held));
      return order > 0 || (order === 0 && !(late && wasStored));
    };
    return usable(upsertByKey(keyOf, replaces, countLimit));
  };
  return skippingNulls(upserting(false), upserting(true), usable(removeByKey(keyOf)));
}

function appending(countLimit: number, late: boolean): Combine {
  return (stored, input) => {
    const held = itemsOf(stored);
    const added = itemsOf(input).slice(0, Math.max(0, countLimit - held.length));
    if (added.length === 0 && stored !== null) return stored;
    return late ? [...added, ...held] : [...held, ...added];
  };
}
