/** Single JSON requests on the public subjects, beside a process that answers them from a Map with the same NATS client. */
import { codesOf, digester, digestOfCodes, writerOf } from './data.js';
import { eventsOf } from './events.js';
import { drawKeys } from './keys.js';
import { probedTable } from './latency.js';
import { alternating, type Benchmark, lasting, scaled, secondsAt } from './measure.js';
import { connectPlain, flood, jsonOf, startProber, subjectOf } from './plain/client.js';
import { sharedStore, targets, titled } from './race.js';
import { fill } from './reads.js';
import { verifyWrites } from './store.js';
import { rateOf, timed } from './usage.js';

const [keysAtFullSize, passRequests, inFlight] = [500_000, 100_000, 200];
/** Parsing every reply would make the client the ceiling. */
const checkEvery = 64;
const bareSubjects = { lookup: 'bare.lookup', write: 'bare.write' };
const written = jsonOf({ written: 1 });

const verbs = {
  lookup: {
    payloadsOf: (_table, keys: Uint32Array) => Array.from(keys, (id) => jsonOf({ id })),
    checker(table) {
      const digestOf = digester(table);
      let replies = 0;
      return (reply: Buffer) => {
        if (++replies % checkEvery !== 0) return reply.length > 100 && reply[2] === 'r'.charCodeAt(0);
        const { row } = JSON.parse(reply.toString());
        return digestOf(row) === digestOfCodes(codesOf(table, row.id, row.seq));
      };
    },
  },
  write: { payloadsOf: eventsOf, checker: () => (reply: Buffer) => reply.equals(written) },
};

function againstAResponder(verb: keyof typeof verbs, title: string, now: number, goal: number): Benchmark {
  return {
    name: `json-${verb}s`,
    async *run({ size, rounds, distributions, has }) {
      const [store, table, keyCount] = [await sharedStore('flushing'), probedTable(), scaled(keysAtFullSize, size)];
      const [connection, responder] = [await connectPlain(store.cluster.nats.url), startProber(store.cluster.nats.url)];
      const { servers, drivers } = store.processes;
      await fill(store, table, keyCount);
      await responder.ask('serveMap', { ...bareSubjects, table, keyCount });
      const places = {
        millrace: [subjectOf(verb, table.name), store.processes],
        responder: [bareSubjects[verb], { servers: { nats: servers.nats, responder: responder.pid }, drivers }],
      } as const;
      const sides = (['millrace', 'responder'] as const).filter(has);
      for (const distribution of distributions) {
        const [name, keys] = [
          titled(title, distribution),
          drawKeys(distribution, keyCount, scaled(passRequests, size)),
        ];
        const [payloads, isRight] = [verbs[verb].payloadsOf(table, keys), verbs[verb].checker(table)];
        const pass = (side) => flood(connection, places[side][0], payloads, inFlight, isRight);
        if (distribution === distributions[0]) for (const side of sides) await pass(side);
        for (const side of alternating(sides, rounds)) {
          const timing = await timed(`${name} ${side}`, places[side][1], () =>
            lasting(secondsAt(size), () => pass(side)),
          );
          if (verb === 'write' && side === 'millrace') await verifyWrites(store, keys, [writerOf(table, keys)]);
          const rate = rateOf(timing.result * keys.length, timing);
          yield { name, side, unit: 'requests/s', ...rate, ...targets(side, 'responder', now, goal) };
        }
      }
      await responder.stop();
      await connection.close();
      await store.drop(table);
    },
  };
}

export const jsonLookups = againstAResponder('lookup', 'Single JSON lookups, 200 in flight', 0.8, 1);
export const jsonWrites = againstAResponder('write', 'Single JSON writes, 200 in flight', 0.5, 0.8);
