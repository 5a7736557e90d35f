// Where the frame of a row starts and ends, among consecutive rows of one partition.
import { type DataType, isNumeric, type Row, type Value } from '@millrace/model';
import { type FrameBound, type SortColumn, toNanos, type WindowCall } from '@millrace/sql';

/** A row of a partition. Peers have the same `order`. */
export interface Item {
  readonly order: string;
  readonly row: Row;
}

export type Frame = NonNullable<WindowCall['frame']>;

export function frameOf({ frame }: WindowCall): Frame {
  return frame ?? { unit: 'range', start: { kind: 'unbounded-preceding' }, end: { kind: 'current' } };
}

/** Gives the index of the first row of a frame, or of the one after its last. It may lie outside the items. */
export type Edge = (items: readonly Item[], index: number) => number;

export function firstPeer(items: readonly Item[], index: number): number {
  return peerEdge(items, index, -1) + 1;
}

export function afterPeers(items: readonly Item[], index: number): number {
  return peerEdge(items, index, 1);
}

/** The nearest index, in one direction, that is no peer's. It gallops, since peers may be few or very many. */
function peerEdge(items: readonly Item[], index: number, direction: 1 | -1): number {
  const isPeer = (distance: number): boolean => items[index + direction * distance]?.order === items[index]?.order;
  let far = 1;
  while (isPeer(far)) far *= 2;
  return index + direction * firstPassing(far >> 1, far, (distance) => !isPeer(distance));
}

/** The first number from `low` that passes a test which all later ones pass too; `high` if none below it does. */
export function firstPassing(from: number, to: number, passes: (index: number) => boolean): number {
  let [low, high] = [from, to];
  while (low < high) {
    const middle = (low + high) >>> 1;
    if (passes(middle)) high = middle;
    else low = middle + 1;
  }
  return low;
}

/** The one sort key of a frame that is measured by value. */
export interface Measure extends SortColumn {
  readonly type: DataType;
}

export function edgeOf(
  unit: Frame['unit'],
  bound: FrameBound,
  side: 'start' | 'end',
  measure: Measure | undefined,
): Edge {
  if (bound.kind === 'unbounded-preceding') return () => Number.NEGATIVE_INFINITY;
  if (bound.kind === 'unbounded-following') return () => Number.POSITIVE_INFINITY;
  const offset = 'offset' in bound ? (bound.offset.value as number | bigint) : 0;
  const isBack = bound.kind === 'preceding';
  if (unit === 'rows') return (_items, index) => index + Number(isBack ? -offset : offset) + Number(side === 'end');
  const atPeers = side === 'start' ? firstPeer : afterPeers;
  if (bound.kind === 'current' || !measure) return atPeers;
  const { column, type, descending, nullsFirst } = measure;
  const measured = (item: Item | undefined): number | bigint | null => {
    const value = item?.row[column] as Value as number | bigint | null;
    return value === null || isNumeric(type) ? value : toNanos(type, value);
  };
  return (items, index) => {
    const own = measured(items[index]);
    if (own === null || Number.isNaN(own)) return atPeers(items, index);
    // Both are numbers, or both bigints.
    const edge = isBack === descending ? (own as number) + (offset as number) : (own as number) - (offset as number);
    return firstPassing(0, items.length, (other) => {
      const value = measured(items[other]);
      if (value === null) return !nullsFirst;
      if (Number.isNaN(value)) return !descending;
      const isBeyond = descending ? value < edge : value > edge;
      return isBeyond || (side === 'start' && value === edge);
    });
  };
}

/** The bound that lies as far the other way. */
export function mirrored(bound: FrameBound): FrameBound {
  if ('offset' in bound) return { ...bound, kind: bound.kind === 'preceding' ? 'following' : 'preceding' };
  if (bound.kind === 'current') return bound;
  return { kind: bound.kind === 'unbounded-preceding' ? 'unbounded-following' : 'unbounded-preceding' };
}
