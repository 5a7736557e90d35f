import { type ActorContext, defineKind, type HostedKind } from '@millrace/actor';
import { pause } from '@millrace/async';
import { addressOf } from '@millrace/bus';

export interface Chore {
  readonly what: string;
  readonly everyMs: number;
  /** The wait before the first time; `everyMs` by default. */
  readonly firstMs?: number;
  run(): Promise<void>;
}

/** An actor of which the cluster always runs one, and which does chores on a timer. A failed chore waits its turn again. */
export function choreKind(name: string, choresOf: (context: ActorContext) => readonly Chore[]): HostedKind {
  const residents = [addressOf<Record<never, never>>(name, 'main')];
  return defineKind<Record<never, never>>({
    name,
    residents: () => residents,
    activate: async (context) => {
      const loops = Promise.all(choresOf(context).map((chore) => repeat(chore, context)));
      return { handlers: {}, stop: async () => void (await loops) };
    },
  });
}

async function repeat(
  { what, everyMs, firstMs = everyMs, run }: Chore,
  { signal, logger }: ActorContext,
): Promise<void> {
  let isFailing = false;
  for (await pause(firstMs, signal); !signal.aborted; await pause(everyMs, signal)) {
    try {
      await run();
      isFailing = false;
    } catch (error) {
      if (!isFailing && !signal.aborted) logger.warn(`${what} failed, and will be tried again`, { error });
      isFailing = true;
    }
  }
}

/** Remembers what follows from the catalog, such as a kind's residents, until that changes. */
export function perRevision<T>(catalog: { readonly revision: number }, derive: () => T): () => T {
  let known: { readonly revision: number; readonly value: T } | undefined;
  return () => {
    if (known?.revision !== catalog.revision) known = { revision: catalog.revision, value: derive() };
    return known.value;
  };
}
