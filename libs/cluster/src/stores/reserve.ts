import { pause } from '@millrace/async';
import { append, type Bus, purgeSubject, streamState } from '@millrace/bus';
import { hasCode, MillraceError } from '@millrace/model';
import type { Problems } from '../status/problems.js';
import { reserveStream } from './stores.js';

const reserveBytes = 8 * 1024 * 1024;
const pieceBytes = 256 * 1024;
const probeEveryMs = 2000;

/**
 * Padding in JetStream that is given up when JetStream is full, so that leases, the catalog and trimming have room.
 * From then on no node takes rows, until all of the padding fits again.
 */
export class Reserve {
  readonly #subject: string;
  readonly #alarm: string;
  #isFull = false;

  constructor(
    private readonly bus: Bus,
    private readonly problems: Problems,
    private readonly signal: AbortSignal,
  ) {
    this.#subject = bus.subjects.of('reserve');
    this.#alarm = bus.subjects.of('full');
    bus.onStorageFull = () => void this.#waitForRoom();
    const subscription = bus.subscribe(this.#alarm, ({ data }) => {
      // JetStream acknowledges an event on any subject that its publisher names, but never with an empty body.
      if (data.length === 0) void this.#waitForRoom();
    });
    signal.addEventListener('abort', () => subscription.unsubscribe());
    // Whoever next finds JetStream full or starts tries again.
    this.#fill().catch(() => undefined);
  }

  checkRoom(): void {
    if (!this.#isFull) return;
    throw new MillraceError('STORAGE_FULL', 'JetStream is full; drop a table, trim a log or give NATS more space');
  }

  async #waitForRoom(): Promise<void> {
    if (this.#isFull) return;
    this.#isFull = true;
    this.problems.begin('JetStream', 'storage is full, so writes are refused');
    while (!this.signal.aborted && !(await this.#probe()));
    this.#isFull = false;
    this.problems.end('JetStream');
  }

  async #probe(): Promise<boolean> {
    try {
      // Other nodes must stop too, or they would use up the room that this frees.
      this.bus.publish(this.#alarm, new Uint8Array());
      await purgeSubject(this.bus, reserveStream(this.bus), `${this.#subject}.*`);
      await pause(probeEveryMs * (0.5 + Math.random()), this.signal);
      await this.#fill();
      return true;
    } catch (error) {
      await pause(hasCode(error, 'STORAGE_FULL') ? 10 : probeEveryMs, this.signal);
      return false;
    }
  }

  async #fill(): Promise<void> {
    const { subjects } = await streamState(this.bus, reserveStream(this.bus), `${this.#subject}.*`);
    const piece = Buffer.alloc(Math.min(pieceBytes, this.bus.payloadBytesMax));
    for (let index = 0; index * piece.length < reserveBytes && !this.signal.aborted; index++) {
      const subject = `${this.#subject}.${index}`;
      if (!subjects.has(subject)) await append(this.bus, subject, piece);
    }
    // Some servers take one message beyond their limit, and refuse only the next.
    await append(this.bus, `${this.#subject}.end`, new Uint8Array());
  }
}
