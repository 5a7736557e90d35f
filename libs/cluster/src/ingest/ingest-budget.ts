import { Notifier, throwIfStopped } from '@millrace/async';
import { MiB } from '@millrace/model';
import { Turns } from './turns.js';

/** Memory that tables hold until their buckets have answered. */
class HeldBytes {
  bytes = 0;
  readonly #freed = new Notifier();

  /** Returns the way to give it back. */
  take(bytes: number): () => void {
    this.bytes += bytes;
    return () => {
      this.bytes -= bytes;
      this.#freed.notify();
    };
  }

  /** Resolves when some may have been given back. */
  async freed(signal: AbortSignal): Promise<void> {
    await this.#freed.wait(1000, signal);
    throwIfStopped(signal);
  }
}

/** Quiet tables hold consumers up to the first count, and busy ones up to the second. */
const quietConsumersMax = 128;
const consumersMax = 256;
/** For this long after NATS has refused a consumer, quiet tables leave them to the busy ones and to backups. */
const scarceMs = 60_000;

/** Beyond the first, a table waits for its own writes before it reads more rows. Beyond the second, it waits for any. */
const pipelinedRowBytesMax = 64 * MiB;
const rowBytesMax = 192 * MiB;
/** A table with nothing in flight may always read this much, so slow tables cannot keep small events waiting. */
const smallRowBytes = 32 * 1024;

/** What the ingest actors of one node share. */
export class IngestBudget {
  /** Of tables without a consumer: from reading some events until they are applied. */
  readonly reads = new Turns(64, 1000);
  readonly purges = new Turns(16, 1000);
  readonly bodies = new HeldBytes();
  readonly rows = new HeldBytes();
  consumers = 0;
  #scarceUntil = 0;

  /** Whether a table may have a consumer, when `others` are held by other tables. */
  allowsConsumer(isBusy: boolean, others: number): boolean {
    return isBusy ? others < consumersMax : others < quietConsumersMax && performance.now() > this.#scarceUntil;
  }

  consumerRefused(): void {
    this.#scarceUntil = performance.now() + scarceMs;
  }

  get hasRoomForBodies(): boolean {
    return this.bodies.bytes < 256 * MiB;
  }

  hasRoomForRows(bytes: number, isIdle: boolean): boolean {
    if (isIdle && bytes <= smallRowBytes) return true;
    return this.rows.bytes + bytes <= (isIdle ? rowBytesMax : pipelinedRowBytesMax);
  }
}
