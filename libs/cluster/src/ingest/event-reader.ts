import { Notifier, throwIfStopped } from '@millrace/async';
import { type Bus, isConsumerRefused, nextMessages, StreamReader } from '@millrace/bus';
import { eventsStream } from '../stores/stores.js';
import type { EventMessage } from './event.js';
import type { IngestBudget } from './ingest-budget.js';

export interface EventBatch {
  readonly messages: readonly EventMessage[];
  /** To be called once, when they are dealt with or given up. */
  release(): void;
}

const consumerBounds = { messagesMax: 4096, bytesMax: 1024 * 1024 };
/** Without a consumer each event takes a request. A table that fills such a batch is busy. */
const polledBounds = { messagesMax: 32, bytesMax: 64 * 1024 };
/** So is one that gets this many events through its consumer in a second. It then counts as busy for a while. */
const busyPerSecond = 64;
const busyMs = 10_000;
const waitMs = 2000;
const refusedMs = 5000;

/**
 * Reads one subject of the events stream in order. NATS limits a stream's consumers, so a table has one only while its
 * node can spare it. Otherwise it asks for its events one by one whenever it is woken.
 */
export class EventReader {
  readonly #woken = new Notifier();
  #consumer: StreamReader | undefined;
  #next = 1;
  #mayHaveMore = true;
  #second = { start: 0, events: 0 };
  #busyUntil = 0;
  #refusedUntil: number;

  /** A table whose events are failing starts without a consumer. */
  constructor(
    private readonly bus: Bus,
    private readonly subject: string,
    private readonly budget: IngestBudget,
    private readonly signal: AbortSignal,
    isFailing: boolean,
  ) {
    this.#refusedUntil = isFailing ? performance.now() + refusedMs : 0;
  }

  wake(): void {
    this.#mayHaveMore = true;
    this.#woken.notify();
  }

  /** Waits for the next events. */
  async read(): Promise<EventBatch> {
    for (;;) {
      throwIfStopped(this.signal);
      const consumer = this.#chooseConsumer();
      if (!consumer && !this.#mayHaveMore) {
        await this.#woken.wait(busyMs, this.signal);
        continue;
      }
      const batch = await (consumer ? this.#consume(consumer) : this.#poll());
      const last = batch.messages.at(-1);
      if (last) {
        this.#next = last.sequence + 1;
        return batch;
      }
      batch.release();
    }
  }

  close(): void {
    if (!this.#consumer) return;
    this.#consumer.close();
    this.#consumer = undefined;
    this.budget.consumers--;
    this.#mayHaveMore = true;
  }

  #chooseConsumer(): StreamReader | undefined {
    const { budget, bus } = this;
    const now = performance.now();
    const others = budget.consumers - (this.#consumer ? 1 : 0);
    if (now < this.#refusedUntil || !budget.allowsConsumer(now < this.#busyUntil, others)) this.close();
    else if (!this.#consumer && this.#mayHaveMore) {
      const place = { stream: eventsStream(bus), filter: this.subject, from: this.#next };
      this.#consumer = new StreamReader(bus, { ...place, ...consumerBounds, readsAhead: true });
      budget.consumers++;
    }
    return this.#consumer;
  }

  async #consume(consumer: StreamReader): Promise<EventBatch> {
    const messages = await consumer.read(waitMs, this.signal).catch((error: unknown) => this.#unlessRefused(error));
    const now = performance.now();
    if (now - this.#second.start > 1000) this.#second = { start: now, events: 0 };
    this.#second.events += messages.length;
    if (this.#second.events >= busyPerSecond) this.#busyUntil = now + busyMs;
    return { messages, release: this.budget.bodies.take(bytesOf(messages)) };
  }

  async #poll(): Promise<EventBatch> {
    const { bus, budget, signal } = this;
    while (!budget.hasRoomForBodies) await budget.bodies.freed(signal);
    const endTurn = await budget.reads.take();
    this.#mayHaveMore = false;
    const place = { stream: eventsStream(bus), filter: this.subject, from: this.#next };
    const messages = await nextMessages(bus, { ...place, ...polledBounds }, signal).catch((error: unknown) => {
      endTurn();
      return this.#unlessRefused(error);
    });
    const isFull = messages.length >= polledBounds.messagesMax || bytesOf(messages) >= polledBounds.bytesMax;
    if (isFull) [this.#mayHaveMore, this.#busyUntil] = [true, performance.now() + busyMs];
    const giveBack = budget.bodies.take(bytesOf(messages));
    const release = (): void => {
      endTurn();
      giveBack();
    };
    return { messages, release };
  }

  #unlessRefused(error: unknown): EventMessage[] {
    if (!isConsumerRefused(error)) throw error;
    this.budget.consumerRefused();
    this.#refusedUntil = performance.now() + refusedMs;
    return [];
  }
}

function bytesOf(messages: readonly EventMessage[]): number {
  return messages.reduce((bytes, { data }) => bytes + data.length, 0);
}
