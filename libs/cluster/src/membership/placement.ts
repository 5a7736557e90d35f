import { packVersioned, slotCount, unpackVersioned } from '@millrace/bus';
import { type BucketRange, balance, slotsOfRange } from './balance.js';

const placementFormatVersion = 1;

export interface MemberInfo {
  /** Unique to one lease of one process. */
  readonly holder: string;
  /** The name of the worker, which a restart keeps, and that of the node that it is part of. */
  readonly id: string;
  readonly machine: string;
  readonly isLeaving: boolean;
}

/** Who is in the cluster, and who has which part in each slot: an index into `members`, or -1. */
export interface Placement {
  /** Oldest first. */
  readonly members: readonly MemberInfo[];
  /** Rises whenever targets are chosen. */
  readonly plan: number;
  readonly owners: readonly number[];
  /** Who gets the slot once it has the slot's shards. */
  readonly targets: readonly number[];
  /** Who follows the logs of the tables that ask for it, and gets the slot if its owner is lost. */
  readonly standbys: readonly number[];
  /** The id of the owner before, which may still have the shards on its disk; '' for none. */
  readonly formers: readonly string[];
}

export type Part = 'owners' | 'targets' | 'standbys';

const nobody = Array.from({ length: slotCount }, () => -1);

export const emptyPlacement: Placement = {
  members: [],
  plan: 0,
  owners: nobody,
  targets: nobody,
  standbys: nobody,
  formers: nobody.map(() => ''),
};

export function encodePlacement(placement: Placement): Uint8Array {
  return packVersioned(placementFormatVersion, placement);
}

export function decodePlacement(bytes: Uint8Array): Placement {
  return unpackVersioned(placementFormatVersion, bytes, 'the placement');
}

export function slotsOf(placement: Placement, holder: string, part: Part = 'owners'): Set<number> {
  const index = placement.members.findIndex((member) => member.holder === holder);
  return new Set(index < 0 ? [] : placement[part].flatMap((member, slot) => (member === index ? [slot] : [])));
}

/**
 * The placement for other members, of which there is at least one. The slots of a lost member get an owner at once: its
 * standby where a table has one. A slot with buckets that a live member is to give up only gets a target.
 */
export function replan(previous: Placement, members: readonly MemberInfo[], ranges: readonly BucketRange[]): Placement {
  const places = previous.members.map(({ holder }) => members.findIndex((member) => member.holder === holder));
  const carried = (part: Part): number[] => previous[part].map((member) => places[member] ?? -1);
  const [used, followed] = [slotsIn(ranges), slotsIn(ranges.filter((range) => range.hasStandby))];
  const heirs = carried('standbys').map((standby, slot) => (followed.has(slot) ? standby : -1));
  const holding = carried('owners').map((owner, slot) => (owner >= 0 ? owner : (heirs[slot] as number)));

  const stayers = stayersOf(members);
  const rank = (member: number): number => stayers.indexOf(member);
  const ranksById = new Map(stayers.map((member, place) => [members[member]?.id, place]));
  const homes = previous.formers.map((former, slot) => {
    const owner = previous.members[previous.owners[slot] as number];
    return (holding[slot] === -1 ? ranksById.get(owner?.id) : undefined) ?? ranksById.get(former) ?? -1;
  });
  const start = holding.map((owner, slot) => (rank(owner) >= 0 ? rank(owner) : rank(heirs[slot] as number)));
  const wanted = balance(start, homes, stayers.length, ranges).map((place) => stayers[place] as number);

  const owners = holding.map((owner, slot) => (owner >= 0 && used.has(slot) ? owner : (wanted[slot] as number)));
  const targets = wanted.map((member, slot) => (member === owners[slot] ? -1 : member));
  return settled(previous, { members, plan: previous.plan + 1, owners, targets, standbys: heirs });
}

/** Gives the members for which `isWarm` holds the slots that they are the targets of. */
export function promote(previous: Placement, isWarm: (member: MemberInfo) => boolean): Placement | undefined {
  const moves = previous.targets.map((target) => target >= 0 && isWarm(previous.members[target] as MemberInfo));
  if (!moves.includes(true)) return undefined;
  const pick = (moved: readonly number[], unmoved: readonly number[]): number[] =>
    moves.map((isMoved, slot) => (isMoved ? moved : unmoved)[slot] as number);
  const { owners, targets, standbys } = previous;
  const swapped = standbys.map((standby, slot) => (standby === targets[slot] ? (owners[slot] as number) : standby));
  const parts = { owners: pick(targets, owners), targets: pick(nobody, targets), standbys: pick(swapped, standbys) };
  return settled(previous, { ...previous, ...parts });
}

/** Notes the former owners, and finds a standby for each slot that lacks a fit one. */
function settled(previous: Placement, next: Omit<Placement, 'formers'>): Placement {
  const { members, owners } = next;
  const formers = previous.formers.map((former, slot) => {
    const before = previous.members[previous.owners[slot] as number]?.id;
    return before === undefined || before === members[owners[slot] as number]?.id ? former : before;
  });
  const candidates = members.map(({ machine }, owner) => {
    const others = stayersOf(members).filter((member) => member !== owner);
    const elsewhere = others.filter((member) => members[member]?.machine !== machine);
    return elsewhere.length > 0 ? elsewhere : others;
  });
  // Each owner's slots are dealt to the others in turn, so that its loss weighs on all of them alike.
  const turns = members.map((_, owner) => owner);
  const standbys = next.standbys.map((standby, slot) => {
    const owner = owners[slot] as number;
    const fit = candidates[owner] as number[];
    return fit.includes(standby) ? standby : (fit[(turns[owner] as number)++ % fit.length] ?? -1);
  });
  return { ...next, standbys, formers };
}

/** When all are leaving, they keep the slots between them for as long as they last. */
function stayersOf(members: readonly MemberInfo[]): number[] {
  const stayers = members.flatMap(({ isLeaving }, member) => (isLeaving ? [] : [member]));
  return stayers.length > 0 ? stayers : members.map((_, member) => member);
}

function slotsIn(ranges: readonly BucketRange[]): Set<number> {
  return new Set(ranges.flatMap(slotsOfRange));
}
