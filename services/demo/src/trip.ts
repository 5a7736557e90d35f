import type { PlainObject } from '@millrace/client';
import type { Dice } from './dice.js';

export interface ShopEvent {
  /** The second, since 1970, in which it reaches the cluster. The row's own time may be earlier. */
  readonly arrival: number;
  readonly table: string;
  /** A whole row, also where it corrects or deletes an earlier one. */
  readonly row: PlainObject;
  readonly isDelete: boolean;
}

const shops = ['Night Owl Noodles', 'Green Crate', 'Pill & Plaster', 'Crust', 'Petal Post', '茶马 Tea House'];
const couriers = ['bike-1', 'bike-2', 'bike-3', 'scooter-1', 'scooter-2', 'van-1'];
const reasons = ['missing item', 'arrived cold', 'damaged', 'wrong item'];
const cities = ['Lisbon', 'Porto', 'Braga'];

const timestamp = (second: number): string => new Date(second * 1000).toISOString().slice(0, 19).replace('T', ' ');
const money = (cents: number): string => (cents / 100).toFixed(2);
const isBadReleaseOut = (second: number): boolean => Math.floor(second / 60) % 10 >= 6;

/** One shopper's way from opening the app to, perhaps, a delivery and a refund. */
export class Trip {
  readonly events: ShopEvent[] = [];
  readonly #shop: string;
  readonly #platform: string;
  readonly #track: string;
  #now: number;

  constructor(
    private readonly dice: Dice,
    /** Also the id of its visit and its order. */
    private readonly id: number,
    private readonly shopper: string,
    start: number,
  ) {
    this.#now = start;
    this.#shop = dice.favourite(shops);
    this.#platform = dice.favourite(['android', 'ios', 'web']);
    this.#track = dice.chance(0.3) ? 'canary' : 'baseline';
    this.#browse();
  }

  #browse(): void {
    const { dice, shopper } = this;
    if (!this.#step('launch')) return;
    const others = Array.from({ length: dice.between(0, 2) }, () => dice.favourite(shops));
    for (const shop of [...others, this.#shop]) {
      this.#write('impressions', { shopper, shop, shown_at: timestamp(this.#now) }, this.#lag());
    }
    if (dice.chance(0.25) || !this.#step('shop')) return;
    const source = dice.chance(0.5) ? 'search' : 'feed';
    const visit = { shopper, visit_id: this.id, shop: this.#shop, source, visited_at: timestamp(this.#now) };
    const lag = this.#lag();
    this.#write('visits', visit, lag);
    // Some visits turn out to be a robot's, or to have come from elsewhere.
    if (dice.chance(0.03)) this.#delete('visits', visit, lag + dice.between(5, 60));
    else if (dice.chance(0.04)) this.#write('visits', { ...visit, source: 'advert' }, lag + dice.between(5, 60));
    if (!dice.chance(source === 'search' ? 0.65 : 0.3) || !this.#step('basket')) return;
    this.#write('basket_adds', { shopper, shop: this.#shop, added_at: timestamp(this.#now) }, this.#lag());
    if (dice.chance(0.65) && this.#step('checkout')) this.#order();
  }

  #order(): void {
    const { dice } = this;
    const cents = dice.between(600, 4800);
    const about = { shopper: this.shopper, order_id: this.id, shop: this.#shop };
    const channel = this.#platform === 'web' || dice.chance(0.18) ? 'web' : 'app';
    const order = { ...about, channel, amount: money(cents), ordered_at: timestamp(this.#now) };
    const lag = this.#lag();
    this.#write('orders', order, lag);
    if (dice.chance(0.05)) {
      this.#delete('orders', order, lag + dice.between(5, 60));
      return;
    }
    // An item was out of stock.
    if (dice.chance(0.15)) this.#write('orders', { ...order, amount: money(cents - 250) }, lag + dice.between(5, 60));
    this.#deliver();
    for (let count = 0; count < 3 && dice.chance(count === 0 ? 0.15 : 0.4); count++) {
      this.#refund({ ...about, refund_id: this.id * 10 + count }, Math.floor(cents / 4));
    }
  }

  #deliver(): void {
    const { dice } = this;
    this.#now += dice.between(5, 20);
    const courier = dice.favourite(couriers);
    const delivery = { order_id: this.id, shop: this.#shop, courier, dispatched_at: timestamp(this.#now) };
    // The courier's estimate, and then a better one.
    this.#write('deliveries', { ...delivery, minutes: dice.between(15, 35) }, 0);
    this.#write('deliveries', { ...delivery, minutes: dice.between(12, 40) }, dice.between(10, 60));
  }

  #refund(about: PlainObject, cents: number): void {
    const { dice } = this;
    this.#now += dice.between(10, 90);
    const refund = { ...about, reason: dice.favourite(reasons), refunded_at: timestamp(this.#now) };
    const asked = { ...refund, amount: money(cents) };
    this.#write('refunds', asked, 0);
    if (dice.chance(0.2)) this.#delete('refunds', asked, dice.between(5, 60));
    else if (dice.chance(0.3)) this.#write('refunds', { ...refund, amount: money(cents - 100) }, dice.between(5, 60));
  }

  /** Logs a step in the app, and says whether it worked. The bad release breaks Android after its launch. */
  #step(step: string): boolean {
    const { dice } = this;
    if (step !== 'launch') this.#now += dice.between(1, 4);
    const isBroken =
      this.#track === 'canary' && this.#platform === 'android' && step !== 'launch' && isBadReleaseOut(this.#now);
    const failed = dice.chance(isBroken ? 0.6 : 0.015);
    const latency = dice.between(40, 240) * (isBroken ? 4 : 1);
    const row = {
      logged_at: timestamp(this.#now),
      track: this.#track,
      platform: this.#platform,
      step,
      failed,
      latency_ms: latency,
      session_id: this.id.toString(36),
      shopper: this.shopper,
      shop: this.#shop,
      app_version: this.#track === 'canary' ? '8.2.0' : '8.1.4',
      city: cities[this.id % cities.length] as string,
      first_byte_ms: Math.floor(latency / 2),
      http_status: failed ? 500 : 200,
      bytes_received: dice.between(800, 90_000),
      cold_start: step === 'launch',
    };
    this.#write('app_log', row, this.#lag());
    return !failed;
  }

  /** Seconds on the way: a phone that has lost its signal reports late. */
  #lag(): number {
    return this.dice.chance(0.06) ? this.dice.between(10, 150) : 0;
  }

  #write(table: string, row: PlainObject, delay: number): void {
    this.events.push({ arrival: this.#now + delay, table, row, isDelete: false });
  }

  #delete(table: string, row: PlainObject, delay: number): void {
    this.events.push({ arrival: this.#now + delay, table, row, isDelete: true });
  }
}
