import { type Bus, NoResponders, type Subscription } from '../connection/bus.js';

// What a running backup asks of the nodes. Nothing is stored, so a backup that dies holds nothing back.

/** No hold lasts longer, whatever it asks for. */
export const holdMsMax = 5000;

/** Answers whoever asks on a subject, for as long as the subscription lasts. */
async function raise(bus: Bus, signal: 'pin' | 'lake'): Promise<Subscription> {
  const subject = bus.subjects.of('backup', signal);
  const subscription = bus.subscribe(subject, (request) => bus.respond(request, new Uint8Array()));
  await bus.flush();
  return subscription;
}

/** Keeps logs from being trimmed, and snapshots and the lake's data files from being removed. */
export function pinHistory(bus: Bus): Promise<Subscription> {
  return raise(bus, 'pin');
}

/** Ask only after choosing what to remove: a backup that starts later needs nothing that was obsolete by then. */
export function isHistoryPinned(bus: Bus): Promise<boolean> {
  return bus.request(bus.subjects.of('backup', 'pin'), new Uint8Array(), 1000).then(
    () => true,
    (error: unknown) => !(error instanceof NoResponders),
  );
}

/** Asks the nodes to change no snapshot, tag or schema in the lake. */
export function holdLake(bus: Bus): Promise<Subscription> {
  return raise(bus, 'lake');
}

/** A backup that does not answer holds nothing. It looks for itself whether the lake has stayed the same. */
export function isLakeHeld(bus: Bus): Promise<boolean> {
  return bus.request(bus.subjects.of('backup', 'lake'), new Uint8Array(), 1000).then(
    () => true,
    () => false,
  );
}

/** Asks every node to start no commit for `ms`; 0 ends an earlier hold. */
export function holdCommits(bus: Bus, ms: number): void {
  bus.publish(bus.subjects.of('backup', 'hold'), Buffer.from(String(ms)));
}

export function onCommitHold(bus: Bus, hold: (ms: number) => void): Subscription {
  return bus.subscribe(bus.subjects.of('backup', 'hold'), ({ data }) =>
    hold(Math.min(Number(Buffer.from(data).toString()) || 0, holdMsMax)),
  );
}
