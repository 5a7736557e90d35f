import type { Client } from '@millrace/client';
import { Dice } from './dice.js';
import { database } from './scripts.js';
import { type ShopEvent, Trip } from './trip.js';

export const slotSeconds = 15 * 60;

/** The shop's events in order of arrival. The trips that start in a second depend only on it and on the seed. */
export class Traffic {
  /** A trip is over within ten minutes, which bounds this. */
  #onTheWay: ShopEvent[] = [];

  constructor(
    private readonly seed: number,
    private readonly shoppers: number,
  ) {}

  /** Starts trips in every `stride`th second from `from`, and returns what arrives before `until`. */
  advance(from: number, until: number, stride = 1): ShopEvent[] {
    for (let second = from; second < until; second += stride) this.#startTrips(second);
    const arrived = this.#onTheWay.filter(({ arrival }) => arrival < until);
    this.#onTheWay = this.#onTheWay.filter(({ arrival }) => arrival >= until);
    return arrived.sort((left, right) => left.arrival - right.arrival);
  }

  /** About 100 a minute, in a wave as long as a slot. */
  #startTrips(second: number): void {
    const dice = new Dice(`${this.seed}/${second}`);
    const trips = Math.floor(1.7 + 0.55 * Math.sin((2 * Math.PI * second) / slotSeconds) + dice.fraction());
    for (let index = 0; index < trips; index++) {
      const trip = new Trip(dice, second * 10 + index, `shopper-${dice.skewed(this.shoppers)}`, second);
      this.#onTheWay.push(...trip.events);
    }
  }
}

/** Writes the events. A row's delete is its last event, so each table's deletes can follow its writes. */
export async function send(client: Client, events: readonly ShopEvent[]): Promise<void> {
  const sendTo = async (name: string): Promise<void> => {
    const table = client.table(`${database}.${name}`);
    const own = events.filter((event) => event.table === name);
    await table.write(own.filter(({ isDelete }) => !isDelete).map(({ row }) => row));
    const deleted = own.filter(({ isDelete }) => isDelete);
    if (deleted.length === 0) return;
    const { primaryKey } = await table.describe();
    await table.delete(deleted.map(({ row }) => Object.fromEntries(primaryKey.map((column) => [column, row[column]]))));
  };
  await Promise.all([...new Set(events.map(({ table }) => table))].map(sendTo));
}
