import { ask, TableRef } from '@millrace/access';
import { Bus, remoteCaller, tableAddress } from '@millrace/bus';

/** A way to the actors that passes by the SDK, for what it cannot send. `intercept` may stand in for each call. */
export async function connectRaw(url: string, intercept = (send, _verb, _request) => send()) {
  const bus = await Bus.connect({ servers: url });
  const remote = remoteCaller(bus);
  const abort = new AbortController();
  const call = (address, verb, request, timeoutMs) =>
    intercept(() => remote.call(address, verb, request, timeoutMs), verb, request);
  const directory = { peek: () => undefined, load: (name) => ask(link, tableAddress(name), 'describe', null) };
  const link = { caller: { call }, directory, deadlineMs: 30_000, signal: abort.signal };
  return {
    bus,
    link,
    table: async (name: string) => new TableRef(link, await directory.load({ database: 'default', name })),
    close: () => {
      abort.abort();
      return bus.close();
    },
  };
}
