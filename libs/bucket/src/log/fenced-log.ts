import { randomUUID } from 'node:crypto';
import { retrying } from '@millrace/async';
import { append, type Bus, fence, lastMessage, purgeAndReclaim } from '@millrace/bus';
import { hasCode, MillraceError } from '@millrace/model';
import { type Commit, encodeCommit } from './commit.js';
import { type LogEntry, type LogLocation, type Receipt, readEntries, tailOf } from './log-entries.js';
import {
  decodeLogMessage,
  encodeLogMessage,
  idOf,
  type LogMessage,
  logMessageOverheadBytes,
  type SnapshotPointer,
} from './log-message.js';

const appendDeadlineMs = 20_000;
const claimDeadlineMs = 10_000;

/** A bucket's log, as its owner has it. Every append names the message before it, so only the newest owner can append. */
export class FencedLog {
  private constructor(
    private readonly bus: Bus,
    readonly location: LogLocation,
    private readonly signal: AbortSignal,
    private readonly epoch: number,
    private tail: number,
    /** Travels with every later append. */
    public snapshot: SnapshotPointer | null,
  ) {}

  /** Becomes the owner by appending a claim. */
  static claim(bus: Bus, location: LogLocation, signal: AbortSignal): Promise<{ log: FencedLog; claim: LogEntry }> {
    return retrying({ deadlineMs: claimDeadlineMs, signal }, async () => {
      const { sequence: previous, epoch, snapshot } = await tailOf(bus, location);
      const log = new FencedLog(bus, location, signal, epoch + 1, previous, snapshot);
      return { log, claim: { ...(await log.appendBlank()), previous, snapshot, commit: undefined } };
    });
  }

  /** Resolves once the commit is durable. After an error it may or may not be, and the log is of no more use. */
  async append(commit: Commit, isCompact = true): Promise<Receipt> {
    const bytes = encodeCommit(commit, isCompact);
    const step = this.bus.quotableBytesMax - logMessageOverheadBytes;
    const parts = Math.ceil(bytes.length / step);
    const id = idOf(bytes, isCompact);
    let firstSequence = 0;
    for (let part = 0; part < parts; part++) {
      const sequence = await this.#store(
        { id, part, parts, data: bytes.subarray(part * step, (part + 1) * step) },
        isCompact,
      );
      firstSequence ||= sequence;
    }
    return { id, firstSequence, sequence: this.tail, bytes: bytes.length };
  }

  /** Appends an entry that changes nothing, as a claim is. */
  async appendBlank(): Promise<Receipt> {
    const id = randomUUID();
    const sequence = await this.#store({ id, part: 0, parts: 0, data: new Uint8Array() }, false);
    return { id, firstSequence: sequence, sequence, bytes: 0 };
  }

  entries(from: number, to: number, fetchBytesMax: number): AsyncGenerator<LogEntry> {
    return readEntries(this.bus, this.location, { from, to, bytesMax: fetchBytesMax }, this.signal);
  }

  /** Removes what lies before `sequence`. The newest message always stays, since an empty subject resets the fence. */
  trim(sequence: number): Promise<void> {
    return purgeAndReclaim(this.bus, this.location.stream, this.location.subject, Math.min(sequence, this.tail));
  }

  async #store(
    { id, part, parts, data }: Pick<LogMessage, 'id' | 'part' | 'parts' | 'data'>,
    isCompact: boolean,
  ): Promise<number> {
    const { epoch, tail: previous, snapshot } = this;
    const message: LogMessage = { epoch, id, previous, snapshot, part, parts, data };
    const bytes = encodeLogMessage(message, isCompact);
    // An error that is returned, not thrown, ends the retries.
    const outcome = await retrying({ deadlineMs: appendDeadlineMs, signal: this.signal }, async (timeoutMs) => {
      try {
        return await append(this.bus, this.location.subject, bytes, fence(previous), timeoutMs);
      } catch (error) {
        // The refusal may answer a repeat of a message that was stored, so only the tail can tell.
        if (hasCode(error, 'VERSION_CONFLICT')) return this.#findAtTail(message);
        if (hasCode(error, 'STORAGE_FULL')) return error as MillraceError;
        throw error;
      }
    });
    if (typeof outcome !== 'number') throw outcome;
    this.tail = outcome;
    return outcome;
  }

  async #findAtTail(sent: LogMessage): Promise<number | MillraceError> {
    const { stream, subject } = this.location;
    const last = await lastMessage(this.bus, stream, subject);
    if (last?.sequence === sent.previous) throw new MillraceError('UNAVAILABLE', `${subject} has no leader yet`);
    const found = last && decodeLogMessage(last.data);
    if (last && found?.id === sent.id && found.part === sent.part && found.epoch === sent.epoch) return last.sequence;
    return new MillraceError('UNAVAILABLE', `another owner has claimed ${subject}`);
  }
}
