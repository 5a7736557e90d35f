// A step's output is stored with its state, as pages, and delivered from there. So what a restart sends again is the same.
import {
  ByteReader,
  ByteWriter,
  type Codec,
  type DataType,
  type ErrorBody,
  type Field,
  MillraceError,
  type Row,
  rowCodec,
  rowPresenter,
  stringifyJson,
} from '@millrace/model';
import type { Traces } from '@millrace/telemetry';
import { Changes } from '../flow/changes.js';
import { type Put, pack, type StateKey, spaces, unpack } from '../state/entries.js';
import type { StoreReader } from '../state/store.js';
import type { EncodedChanges } from './protocol.js';

export interface Failure {
  readonly error: ErrorBody;
  /** The row, as JSON. */
  readonly payload: string;
}

export interface Page {
  /** Counts an actor's pages from 1. */
  readonly position: number;
  /** For each actor of the next stage, or the one for the sink. */
  readonly parts: readonly EncodedChanges[];
  readonly failures: readonly Failure[];
  readonly traces: Traces | undefined;
  /** The last page of a step may carry the stage's new watermark, and then goes to every actor of the next stage. */
  readonly watermark?: number;
  /** The parts as they were before they were encoded, while the page is still in memory. */
  readonly decoded?: readonly Changes[];
}

/** The pages of one step. */
export interface Batch {
  readonly step: number;
  /** The position of its last page, or of the last one before it. */
  readonly position: number;
  readonly pages: number;
}

export const pageRowsMax = 8192;
const pageBytesMax = 1024 * 1024;
const pageExpansionMax = 8 * 1024 * 1024;
/** Later pages of a step are read back when their turn comes. */
const keptPagesMax = 4;
const payloadCharsMax = 256 * 1024;

/** Steps take turns at two sets of entries, so one can fill its own while the one before it is being delivered. */
function pageKey(step: number, index: number): StateKey {
  return { group: spaces.outbox, sub: `${step % 2}:${index}` };
}

/** Empties the entries of a delivered step. Removing them would log their values again. */
export function emptied({ step, pages }: Batch): Put[] {
  return Array.from({ length: pages }, (_, index) => ({ ...pageKey(step, index), value: pack(null) }));
}

export async function storedPage(store: StoreReader, { step, position, pages }: Batch, index: number): Promise<Page> {
  const [bytes] = await store.get([pageKey(step, index)]);
  const page = bytes && unpack<Page | null>(bytes);
  if (page && page.position === position - pages + index + 1) return page;
  throw new MillraceError('VERSION_CONFLICT', 'another incarnation of the actor has delivered this output');
}

export function decodeChanges(codec: Codec<Row>, { rows, weights }: EncodedChanges): Changes {
  const input = new ByteReader(rows);
  return new Changes(
    weights.map(() => codec.read(input)),
    weights as number[],
  );
}

export function failureOf(fields: readonly Field[], row: Row, error: unknown): Failure {
  const payload = stringifyJson(rowPresenter(fields)(row)).slice(0, payloadCharsMax).toWellFormed();
  return { error: MillraceError.from(error, 'EVALUATION_FAILED').toBody(), payload };
}

export interface OutboxSetup {
  readonly types: readonly DataType[];
  readonly parts: number;
  readonly partOf: (row: Row) => number;
  /** Whether each copy of a row must stand by itself. */
  readonly spreads: boolean;
  /** What each row expands to in the table that it is written to, or 0. A wide table gets shorter pages. */
  readonly expandedRowBytes: number;
  /** Stores a page ahead of its step's commit. */
  prewrite(put: Put): Promise<void>;
}

/** Cuts the output of the step under way into pages. */
export class Outbox {
  readonly #codec: Codec<Row>;
  #parts: { readonly out: ByteWriter; readonly changes: Changes }[] = [];
  #failures: Failure[] = [];
  #size = { rows: 0, bytes: 0 };
  #kept: Page[] = [];
  #batch: Batch = { step: 0, position: 0, pages: 0 };
  #traces: Traces | undefined;

  constructor(private readonly setup: OutboxSetup) {
    this.#codec = rowCodec(setup.types);
  }

  begin(previous: Batch, traces: Traces | undefined): void {
    this.#batch = { step: previous.step + 1, position: previous.position, pages: 0 };
    this.#kept = [];
    this.#traces = traces;
    this.#reset();
  }

  async add({ rows, weights }: Changes): Promise<void> {
    for (let index = 0; index < rows.length; index++) {
      const weight = weights[index] as number;
      const copies = this.setup.spreads ? Math.max(1, Math.abs(weight)) : 1;
      for (let copy = 0; copy < copies; copy++) {
        this.#put(rows[index] as Row, weight / copies);
        // A page that is nearly full ends after an insertion, which keeps an update whole.
        if (this.#fullness() >= (weight > 0 ? 0.75 : 1)) await this.setup.prewrite(this.#close());
      }
    }
    if (this.#fullness() >= 1) await this.setup.prewrite(this.#close());
  }

  reject(failure: Failure): void {
    this.#failures.push(failure);
    this.#size.bytes += failure.payload.length + failure.error.message.length;
  }

  /** Gives what is left to store, and the first pages. */
  end(watermark: number | undefined): { batch: Batch; puts: Put[]; kept: readonly Page[] } {
    const puts = this.#size.rows + this.#failures.length > 0 || watermark !== undefined ? [this.#close(watermark)] : [];
    return { batch: this.#batch, puts, kept: this.#kept };
  }

  #fullness(): number {
    const { rows, bytes } = this.#size;
    return Math.max(rows / pageRowsMax, bytes / pageBytesMax, (rows * this.setup.expandedRowBytes) / pageExpansionMax);
  }

  #put(row: Row, weight: number): void {
    const { out, changes } = this.#parts[this.setup.partOf(row)] as { out: ByteWriter; changes: Changes };
    const before = out.length;
    this.#codec.write(out, row);
    changes.add(row, weight);
    this.#size.rows++;
    this.#size.bytes += out.length - before;
  }

  #close(watermark?: number): Put {
    const { step, position, pages } = this.#batch;
    const parts = this.#parts.map(({ out, changes }) => ({ rows: out.written(), weights: changes.weights }));
    const page: Page = {
      position: position + 1,
      parts,
      failures: this.#failures,
      traces: this.#traces,
      ...(watermark !== undefined && { watermark }),
    };
    if (pages < keptPagesMax) this.#kept.push({ ...page, decoded: this.#parts.map(({ changes }) => changes) });
    this.#batch = { step, position: position + 1, pages: pages + 1 };
    this.#reset();
    return { ...pageKey(step, pages), value: pack(page) };
  }

  #reset(): void {
    this.#parts = Array.from({ length: this.setup.parts }, () => ({ out: new ByteWriter(), changes: new Changes() }));
    this.#failures = [];
    this.#size = { rows: 0, bytes: 0 };
  }
}
