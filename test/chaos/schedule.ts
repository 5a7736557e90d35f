import type { Random } from '../support/index.js';
import { range } from '../support/load.js';

/** What a fault harms. */
export type Target = 'node' | 'nodes' | 'nats' | 'lake' | 'clients' | 'everything';

/** All of it is drawn beforehand, so that timing cannot change what a seed means. */
export interface Draw<Kind = string> {
  readonly kind: Kind;
  readonly node: number;
  /** From 0 to 1. */
  readonly shares: readonly [number, number, number];
  /** From the start of its round. */
  readonly delayMs: number;
}

export interface ScheduleOptions<Kind extends string> {
  readonly kinds: readonly Kind[];
  readonly targets: Readonly<Record<Kind, Target>>;
  readonly nodes: number;
  /** The most faults in a round. */
  readonly overlap: number;
}

/** About a lease, so that a fault may strike while the cluster recovers from the one before. */
const delayMsMax = 3000;
/** A fault with one of these targets takes as long as several rounds, so only one deck in so many has it. */
const decksPerCard: Partial<Record<Target, number>> = { nodes: 4, everything: 8 };

/** Faults of one round have different targets, and leave a node alone that can evict the others. */
function fits(target: Target, taken: readonly Target[], nodes: number): boolean {
  if (taken.length === 0) return true;
  const all = [...taken, target];
  if (all.includes('everything') || (all.includes('nodes') && all.includes('node'))) return false;
  const room = target === 'node' ? Math.max(1, nodes - 1) : 1;
  return all.filter((each) => each === target).length <= room;
}

/**
 * Rounds of faults that overlap. The kinds are dealt like cards, so that none is left out: a round
 * takes the first cards that fit together, and the rest stay on top.
 */
export function* schedule<Kind extends string>(
  random: Random,
  { kinds, targets, nodes, overlap }: ScheduleOptions<Kind>,
): Generator<Draw<Kind>[]> {
  const cards: Kind[] = [];
  let decks = 0;
  const deal = () => {
    const deck = decks++;
    cards.push(...random.shuffled(kinds).filter((kind) => deck % (decksPerCard[targets[kind]] ?? 1) === 0));
  };
  const fill = (round: Kind[]) => {
    for (let at = 0; at < cards.length && round.length < overlap; ) {
      const taken = round.map((kind) => targets[kind]);
      if (fits(targets[cards[at]], taken, nodes)) round.push(...cards.splice(at, 1));
      else at++;
    }
    return round.length === overlap || targets[round[0]] === 'everything';
  };
  for (;;) {
    const round: Kind[] = [];
    while (cards.length === 0) deal();
    if (!fill(round)) {
      deal();
      fill(round);
    }
    const victims = random.shuffled(range(nodes));
    yield round.map((kind, index) => ({
      kind,
      node: targets[kind] === 'node' ? victims.pop() : random.below(nodes),
      shares: [random.fraction(), random.fraction(), random.fraction()],
      delayMs: index === 0 ? 0 : random.below(delayMsMax),
    }));
  }
}
