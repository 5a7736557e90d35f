import { type AggregateSpec, compareValues, type DataType, present } from '@millrace/model';
import { bitmapFormat } from '../bitmaps/bitmap.js';
import { unite } from '../bitmaps/bitmap-union.js';
import { collectFold, listaggFold, mergeMapFold, nestedUpdateFold } from './collections.js';
import { type Combine, type Fold, skippingNulls, unordered } from './fold.js';
import { productFold, sumFold } from './numbers.js';

export const keepStored: Combine = (stored) => stored;
const takeInput: Combine = (_stored, input) => input;
const fillGap: Combine = (stored, input) => stored ?? input;

export const lastValue: Fold = { first: (input) => input, add: takeInput, addLate: keepStored, retract: () => null };
export const lastNonNullValue: Fold = skippingNulls(takeInput, fillGap, () => null);

/** Compiles an aggregate function for a column of `type`, which the DDL rules have found to fit. */
export function compileFold(spec: AggregateSpec, type: DataType): Fold {
  switch (spec.name) {
    case 'sum':
      return sumFold(type);
    case 'product':
      return productFold(type);
    case 'min':
      return unordered((stored, input) => (compareValues(input, stored) < 0 ? input : stored));
    case 'max':
      return unordered((stored, input) => (compareValues(input, stored) > 0 ? input : stored));
    case 'first_value':
      return { first: (input) => input, add: keepStored, addLate: takeInput, retract: undefined };
    case 'first_non_null_value':
      return skippingNulls(fillGap, takeInput);
    case 'last_value':
      return lastValue;
    case 'last_non_null_value':
      return lastNonNullValue;
    case 'bool_and':
      return unordered((stored, input) => stored && input);
    case 'bool_or':
      return unordered((stored, input) => stored || input);
    case 'listagg':
      return listaggFold(type, spec);
    case 'collect':
      return collectFold(spec);
    case 'merge_map':
      return mergeMapFold();
    case 'nested_update':
      return nestedUpdateFold(type, spec);
    case 'rbm32':
    case 'rbm64': {
      const format = present(bitmapFormat(spec.name), 'the bitmap format');
      const add: Combine = (stored, input) => unite(format, stored, input as Uint8Array);
      return skippingNulls(add, add);
    }
  }
}
