import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { test } from 'node:test';
import { parse } from 'csv-parse/sync';
import { connect } from 'nats';
import { collect, startTestCluster } from '../support/cluster.js';
import { dataset } from '../support/datasets.js';
import { fullRunOnly } from '../support/full-run.js';

const flights = JSON.parse(readFileSync(dataset('flights-20k.json'), 'utf8'));
const airports = parse(readFileSync(dataset('airports.csv')), { columns: true });

const timestampOf = ({ date }) => `${date.replaceAll('/', '-')}:00`;

/** Publishes on a connection of its own, as a separate program would. */
async function writer(cluster, rows, rowsPerEvent) {
  const connection = await connect({ servers: cluster.nats.url });
  for (let from = 0; from < rows.length; from += rowsPerEvent) {
    const event = rowsPerEvent === 1 ? rows[from] : rows.slice(from, from + rowsPerEvent);
    connection.publish('millrace.events.default.airports', JSON.stringify(event));
    if (from % 500 === 0) await connection.flush();
  }
  await connection.drain();
}

test(
  'independent writers fill one airport table through events, and every row equals a recomputation',
  fullRunOnly,
  async (t) => {
    const cluster = await startTestCluster({ nodes: 2 });
    t.after(() => cluster.stop());
    await cluster.sql(`CREATE TABLE airports (
    iata STRING PRIMARY KEY NOT ENFORCED, name STRING, city STRING, latitude DOUBLE, longitude DOUBLE,
    last_departure TIMESTAMP(0), last_destination STRING, last_origin STRING, last_arrival_delay INT
  ) WITH ('bucket.num' = '8')`);
    await Promise.all([
      writer(
        cluster,
        airports.map(({ iata, name, city, latitude, longitude }) => ({ iata, name, city, latitude, longitude })),
        100,
      ),
      writer(
        cluster,
        flights.map((flight) => ({
          iata: flight.origin,
          last_departure: timestampOf(flight),
          last_destination: flight.destination,
        })),
        1,
      ),
      writer(
        cluster,
        flights.map((flight) => ({
          iata: flight.destination,
          last_origin: flight.origin,
          last_arrival_delay: flight.delay,
        })),
        25,
      ),
    ]);
    await cluster.sync();

    const expected = airports.map(({ iata, name, city, latitude, longitude }) => {
      const departure = flights.findLast((flight) => flight.origin === iata);
      const arrival = flights.findLast((flight) => flight.destination === iata);
      return {
        iata,
        name,
        city,
        latitude: Number(latitude),
        longitude: Number(longitude),
        last_departure: departure ? timestampOf(departure) : null,
        last_destination: departure?.destination ?? null,
        last_origin: arrival?.origin ?? null,
        last_arrival_delay: arrival?.delay ?? null,
      };
    });
    assert.deepEqual([flights.length, airports.length], [20_000, 3376]);
    assert.ok(expected.filter((row) => row.last_origin && row.last_destination).length > 200);
    assert.deepEqual(
      await cluster.request(
        'lookup.default.airports',
        airports.map(({ iata }) => ({ iata })),
      ),
      { rows: expected },
    );
    assert.equal((await collect(cluster.client.table('airports').scan())).length, expected.length);
    assert.ok((await cluster.client.status()).nodes.every((node) => node.slots === 512 && node.actors > 1));
  },
);
