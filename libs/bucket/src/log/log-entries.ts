import { type Bus, lastMessage, readRange } from '@millrace/bus';
import { MillraceError } from '@millrace/model';
import { type Commit, decodeCommit } from './commit.js';
import { decodeLogMessage, type LogMessage, type SnapshotPointer } from './log-message.js';

export interface LogLocation {
  readonly stream: string;
  readonly subject: string;
}

/** Where a commit or a claim lies in its stream. */
export interface Receipt {
  readonly id: string;
  readonly firstSequence: number;
  readonly sequence: number;
  readonly bytes: number;
}

export interface LogEntry extends Receipt {
  /** The sequence of the message before its first one. */
  readonly previous: number;
  readonly snapshot: SnapshotPointer | null;
  /** Absent for a claim, and for the parts of a commit that is not whole. */
  readonly commit: Commit | undefined;
}

/** What a log's newest message says. The numbers are 0 for an empty log. */
export interface LogTail {
  readonly sequence: number;
  readonly epoch: number;
  readonly snapshot: SnapshotPointer | null;
}

export async function tailOf(bus: Bus, { stream, subject }: LogLocation): Promise<LogTail> {
  const last = await bus.flow.fetch(bus.payloadBytesMax, () => lastMessage(bus, stream, subject));
  const message = last && decodeLogMessage(last.data);
  return { sequence: last?.sequence ?? 0, epoch: message?.epoch ?? 0, snapshot: message?.snapshot ?? null };
}

/** The entries from sequence `from` to sequence `to`, which must exist. A gap throws DATA_DAMAGED. */
export async function* readEntries(
  bus: Bus,
  { stream, subject }: LogLocation,
  range: { readonly from: number; readonly to: number; readonly bytesMax: number },
  signal: AbortSignal,
): AsyncGenerator<LogEntry> {
  const joiner = new PartJoiner();
  let reached = 0;
  for await (const messages of readRange(bus, { stream, filter: subject, ...range }, signal)) {
    for (const { sequence, data } of messages) {
      const message = decodeLogMessage(data);
      if (reached !== 0 && message.previous !== reached) {
        throw new MillraceError('DATA_DAMAGED', `the log ${subject} has a gap after sequence ${reached}`);
      }
      reached = sequence;
      yield* joiner.add(sequence, message);
    }
  }
  if (reached < range.to) throw new MillraceError('UNAVAILABLE', `the log ${subject} cannot be read`);
}

/** Turns messages into entries. */
class PartJoiner {
  #parts: { sequence: number; message: LogMessage }[] = [];

  *add(sequence: number, message: LogMessage): Generator<LogEntry> {
    if (message.part === 0 && this.#parts.length > 0) yield this.#take();
    this.#parts.push({ sequence, message });
    if (message.part >= message.parts - 1) yield this.#take();
  }

  #take(): LogEntry {
    const parts = this.#parts;
    this.#parts = [];
    const [first, last] = [parts[0], parts.at(-1)] as [(typeof parts)[0], (typeof parts)[0]];
    const { id, previous, snapshot } = first.message;
    const isWhole = parts.length === first.message.parts;
    const data = parts.length === 1 ? first.message.data : Buffer.concat(parts.map(({ message }) => message.data));
    const commit = isWhole ? decodeCommit(data) : undefined;
    return {
      id,
      firstSequence: first.sequence,
      sequence: last.sequence,
      bytes: data.length,
      previous,
      snapshot,
      commit,
    };
  }
}
