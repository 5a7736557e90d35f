import { decodeBitmap32, encodeBitmap32, RoaringBitmap32 } from '@millrace/merge';
import { compareValues, MillraceError, type Row, type Value } from '@millrace/model';
import { bitmapMember, type SortKey, setKey, sqlLimits } from '@millrace/sql';
import type { Fold } from './totals.js';

/** Keeps one of the values: a later one takes the place of the kept one if `replaces` says so. */
export class Choice implements Fold {
  #kept: Value | undefined;

  constructor(private readonly replaces: (value: Value, kept: Value) => boolean) {}

  add(value: Value): void {
    if (this.#kept === undefined || this.replaces(value, this.#kept)) this.#kept = value;
  }

  result(): Value {
    return this.#kept ?? null;
  }
}

export function refuseSecond(): never {
  throw new MillraceError('EVALUATION_FAILED', 'a scalar subquery gave more than one row');
}

/** ARRAY_AGG, or with a separator LISTAGG. */
export class Collection implements Fold {
  readonly #values: Value[] = [];

  constructor(private readonly separator?: string) {}

  add(value: Value): void {
    if (this.#values.push(value) <= sqlLimits.elementsMax) return;
    throw new MillraceError('LIMIT_EXCEEDED', `an aggregate may collect at most ${sqlLimits.elementsMax} values`);
  }

  result(): Value {
    const { separator } = this;
    if (this.#values.length === 0) return null;
    if (separator === undefined) return this.#values.slice();
    const length = (this.#values as string[]).reduce(
      (sum, text) => sum + separator.length + text.length,
      -separator.length,
    );
    if (length <= sqlLimits.valueLengthMax) return this.#values.join(separator);
    throw new MillraceError('LIMIT_EXCEEDED', `LISTAGG may make at most ${sqlLimits.valueLengthMax} characters`);
  }
}

/** Members are handed to the native bitmap this many at a time. */
const pendingMembersMax = 1024;

export class BitmapBuilder implements Fold {
  #bitmap: RoaringBitmap32 | undefined;
  #pending: number[] = [];

  add(value: Value): void {
    if (this.#pending.push(bitmapMember(value as bigint)) >= pendingMembersMax) this.#flush();
  }

  result(): Value {
    if (this.#pending.length > 0) this.#flush();
    return this.#bitmap ? encodeBitmap32(this.#bitmap) : null;
  }

  #flush(): void {
    this.#bitmap ??= new RoaringBitmap32();
    this.#bitmap.addMany(Uint32Array.from(this.#pending));
    this.#pending = [];
  }
}

export class BitmapCombiner implements Fold {
  #bitmap: RoaringBitmap32 | undefined;

  constructor(private readonly operation: 'orInPlace' | 'andInPlace' | 'xorInPlace') {}

  add(value: Value): void {
    const added = decodeBitmap32(value as Uint8Array);
    if (this.#bitmap) {
      this.#bitmap[this.operation](added);
      added.dispose();
    } else this.#bitmap = added;
  }

  result(): Value {
    if (!this.#bitmap || (this.#bitmap.isEmpty && this.operation !== 'xorInPlace')) return null;
    return encodeBitmap32(this.#bitmap);
  }
}

/** Passes each value on once. */
export class Distinct implements Fold {
  readonly #seen = new Set<unknown>();

  constructor(private readonly fold: Fold) {}

  add(value: Value): void {
    const { size } = this.#seen;
    if (this.#seen.add(setKey(value)).size > size) this.fold.add(value);
  }

  result(): Value {
    return this.fold.result();
  }
}

/** Takes a value followed by its sort keys, and folds the values in that order. Ties keep the order of their arrival. */
export class Ordered implements Fold {
  readonly #entries: Row[] = [];

  constructor(
    private readonly keys: readonly SortKey[],
    private readonly create: () => Fold,
  ) {}

  add(entry: Value): void {
    this.#entries.push(entry as Row);
  }

  result(): Value {
    const fold = this.create();
    for (const [value] of this.#entries.sort((a, b) => this.#compare(a, b))) fold.add(value as Value);
    return fold.result();
  }

  #compare(left: Row, right: Row): number {
    for (const [index, { descending, nullsFirst }] of this.keys.entries()) {
      const [a, b] = [left[index + 1] as Value, right[index + 1] as Value];
      const order = compareValues(a, b);
      if (order !== 0) return (a === null || b === null ? !nullsFirst : descending) ? -order : order;
    }
    return 0;
  }
}
