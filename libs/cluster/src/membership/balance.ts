import { slotCount } from '@millrace/bus';

/** Where the buckets of one table lie. */
export interface BucketRange {
  readonly firstSlot: number;
  readonly buckets: number;
  readonly hasStandby: boolean;
}

/** The buckets that share one range of slots, and how many of those slots each member has. */
type Tally = number[];

/** Moves that gain most are made first, which keeps their number close to the least possible. */
const gainSteps = [512, 256, 128, 64, 32, 16, 8, 4, 3, 2, 1];

export function slotsOfRange({ firstSlot, buckets }: BucketRange): number[] {
  return Array.from({ length: Math.min(buckets, slotCount) }, (_, bucket) => (firstSlot + bucket) % slotCount);
}

/**
 * Gives each slot to one of `count` members. Slots with buckets stay with `owners` (-1: none) unless a move evens out a
 * table or, with that even, the buckets of all tables. A slot goes back to its entry in `formers` where that does as
 * well. Empty slots cost nothing to move, so they are dealt in turn, which spreads the tables that are yet to come.
 */
export function balance(
  owners: readonly number[],
  formers: readonly number[],
  count: number,
  ranges: readonly BucketRange[],
): number[] {
  const board = new Board(count, ranges);
  const used = owners.flatMap((_, slot) => (board.weights[slot] ? [slot] : []));
  const everyone = Array.from({ length: count }, (_, member) => member);
  for (const slot of used) board.move(slot, owners[slot] as number);
  for (const slot of used) if (board.owners[slot] === -1) board.move(slot, formers[slot] as number);
  for (const slot of used) if (board.owners[slot] === -1) board.move(slot, board.lightest(slot, everyone));
  const sweep = (gain: number, takersOf: (slot: number) => readonly number[]): number =>
    used.filter((slot) => board.improve(slot, takersOf(slot), gain)).length;
  const formerOf = (slot: number): number[] => everyone.filter((member) => member === formers[slot]);
  for (const gain of gainSteps) {
    while (sweep(gain, formerOf) > 0 || sweep(gain, () => everyone) > 0);
  }
  return board.owners.map((owner, slot) => (owner < 0 ? slot % count : owner));
}

class Board {
  readonly owners: number[] = Array.from({ length: slotCount }, () => -1);
  /** The buckets in each slot. */
  readonly weights: number[] = Array.from({ length: slotCount }, () => 0);
  readonly #tallies: Tally[][] = Array.from({ length: slotCount }, () => []);
  /** The buckets of each member. */
  readonly #loads: number[];

  constructor(count: number, ranges: readonly BucketRange[]) {
    this.#loads = Array.from({ length: count }, () => 0);
    const seen = new Set<string>();
    for (const range of ranges) {
      const key = `${range.firstSlot}/${range.buckets}`;
      const tally = seen.has(key) ? undefined : this.#loads.map(() => 0);
      seen.add(key);
      for (const slot of slotsOfRange(range)) {
        (this.weights[slot] as number) += Math.ceil(range.buckets / slotCount);
        if (tally) this.#tallies[slot]?.push(tally);
      }
    }
  }

  move(slot: number, to: number): void {
    this.#count(slot, -1);
    this.owners[slot] = to;
    this.#count(slot, 1);
  }

  /** Of `members`, the one with least of the slot's tables, and then with least of everything. */
  lightest(slot: number, members: readonly number[]): number {
    let [best, least] = [-1, Number.POSITIVE_INFINITY];
    for (const member of members) {
      const burden = this.#share(slot, member) * 2 ** 32 + (this.#loads[member] as number);
      if (burden < least) [best, least] = [member, burden];
    }
    return best;
  }

  /** Moves the slot if that narrows a gap of more than `gain`. Each move lowers a sum of squares, so they end. */
  improve(slot: number, takers: readonly number[], gain: number): boolean {
    const owner = this.owners[slot] as number;
    this.#count(slot, -1);
    const taker = this.lightest(slot, takers);
    const tableGain = taker < 0 ? -1 : this.#share(slot, owner) - this.#share(slot, taker);
    const isLighter = (this.#loads[taker] as number) < (this.#loads[owner] as number);
    const moves = tableGain >= gain || (gain === 1 && tableGain === 0 && isLighter);
    if (moves) this.owners[slot] = taker;
    this.#count(slot, 1);
    return moves;
  }

  #share(slot: number, member: number): number {
    let share = 0;
    for (const tally of this.#tallies[slot] as Tally[]) share += tally[member] as number;
    return share;
  }

  #count(slot: number, sign: number): void {
    const owner = this.owners[slot] as number;
    if (owner < 0) return;
    (this.#loads[owner] as number) += sign * (this.weights[slot] as number);
    for (const tally of this.#tallies[slot] as Tally[]) (tally[owner] as number) += sign;
  }
}
