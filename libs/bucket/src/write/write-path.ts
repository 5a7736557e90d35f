import { DeferredReply, paceEveryRows } from '@millrace/actor';
import {
  type BucketProtocol,
  clientWriterPrefix,
  type EncodedRows,
  jobWriterPrefix,
  type MarkUpdate,
  type WriteNote,
  type WriteRequest,
  type WriterHeader,
} from '@millrace/bus';
import {
  type ByteReader,
  boundingFields,
  checkedIndexes,
  decodedRowChecker,
  hasCode,
  indexesOf,
  type Key,
  limits,
  MillraceError,
  type PartialRow,
  qualifiedName,
  type ScannedWrite,
  sequenceColumns,
  type Write,
  WriteOp,
  writeScanner,
} from '@millrace/model';
import { gather, metrics, startStep, type Traces } from '@millrace/telemetry';
import type { BucketContext } from '../context.js';
import type { WriterState } from '../log/commit.js';
import { checkKeyCount, checkWrite, keyReader } from '../requests.js';
import { hasExpired } from '../shard/ledger.js';
import type { RowPartition } from '../table-view.js';
import type { Committer } from './committer.js';
import { arena } from './held-rows.js';
import type { IdPool } from './id-pool.js';
import { largeWriteBytesMin, reserveLargeWrite } from './large-writes.js';
import { updatedMark } from './marks.js';
import { decodeWrites } from './request-rows.js';
import type { RowMerger } from './row-merger.js';

export interface WritePathSetup extends BucketContext {
  readonly committer: Committer;
  readonly ids: IdPool | undefined;
  readonly mergeRow: RowMerger;
  /** Whether `mergeRow` takes upserts that are still encoded. */
  readonly mergesBytes: boolean;
  /** Rows that are copied create no partition, since those that should exist do, and no lock holds them back. */
  readonly isCopy: boolean;
}

/** A request's writes, with all that needed waiting for already done. */
interface Prepared {
  readonly writes: readonly ScannedWrite[];
  readonly partitions: readonly RowPartition[];
  /** Keys that have been computed already, by row. */
  readonly keys: readonly (Key | undefined)[];
  readonly now: number;
  /** The id of the job that sends them, if one does. */
  readonly job: string | undefined;
}

/** A writer that never confirms loses its oldest notes beyond this many. */
const notesPerWriterMax = 65_536;

/** Takes requests into the open commit, exactly once each. */
export class WritePath {
  readonly #checkValues: (row: PartialRow) => void;
  /** The indexes of the sequences that a delete may bring. */
  readonly #sequences: readonly number[];
  readonly #scan: ((input: ByteReader) => ScannedWrite) | undefined;

  constructor(private readonly setup: WritePathSetup) {
    const { columns, primaryIndexes, partitionIndexes } = setup.view.codec;
    const wanted = [...primaryIndexes, ...partitionIndexes, ...checkedIndexes(columns)];
    const types = columns.map(({ type }) => type);
    this.#checkValues = decodedRowChecker(columns);
    const { schema, table } = setup.view.codec;
    this.#sequences = table.settings.merge.deletes === 'allow' ? indexesOf(schema, sequenceColumns(table)) : [];
    this.#scan = setup.mergesBytes ? writeScanner(types, wanted) : undefined;
  }

  write(request: WriteRequest): Promise<DeferredReply<BucketProtocol['write']['reply']>> {
    checkWrite(request);
    const attributes = () => ({
      'millrace.table': qualifiedName(this.setup.view.table),
      'millrace.rows': request.count,
    });
    const step = request.traces && startStep('bucket.write', request.traces, attributes());
    const taken = this.#take(request, step?.traces);
    step?.endAfter(taken.then(({ reply }) => reply));
    return taken;
  }

  async #take(
    request: WriteRequest,
    traces: Traces | undefined,
  ): Promise<DeferredReply<BucketProtocol['write']['reply']>> {
    const { view, committer, storage } = this.setup;
    const startedAt = performance.now();
    const known = this.#admit(request);
    const isRepeat = (request.positions.at(-1) ?? 0) <= known.position;
    const notes = isRepeat ? known.notes : await this.#applyUnits(request, known, traces);
    const positions = notes.length > 0 ? new Set(request.positions) : undefined;
    const own = notes.filter((note) => positions?.has(note.position));
    // A repeat waits too: its first time may not be durable yet.
    const durable = committer.settled();
    return new DeferredReply(
      durable.then(() => {
        metrics.writeLatency.since(startedAt);
        return { revision: view.table.revision, head: storage.ledger.progress.head, notes: own };
      }),
    );
  }

  /** A retired bucket still answers for what it applied, and passes the rest on. */
  passOn(request: WriteRequest): BucketProtocol['write']['reply'] {
    const { view, storage } = this.setup;
    checkWrite(request);
    const known = this.#admit({ ...request, writer: { ...request.writer, after: 0 } });
    const notes = request.positions.flatMap((position): WriteNote[] =>
      position > known.position
        ? [{ position, moved: true }]
        : known.notes.filter((note) => note.position === position),
    );
    return { revision: view.table.revision, head: storage.ledger.progress.head, notes };
  }

  /** Inserts the keys that have no row. Resolves, with every key, once they are merged; `settled` makes them durable. */
  async insertMissing(request: EncodedRows): Promise<readonly (Key | undefined)[]> {
    const { codec } = this.setup.view;
    const readerOf = (schema: number): ((input: ByteReader) => Write) => {
      const read = keyReader(codec, schema);
      return (input) => ({
        op: WriteOp.upsert,
        row: read(input).map((value, index) => (codec.primaryIndexes.includes(index) ? value : undefined)),
      });
    };
    checkKeyCount(request);
    const { writes, unitBytes } = decodeWrites(request, codec.schema, readerOf, this.#checkValues);
    return this.#inTurn(unitBytes, () => this.#insertMissing(writes));
  }

  /** Runs `merge` when the node has room for a unit that expands to so much, and keeps that room until it commits. */
  #inTurn<T>(unitBytes: number, merge: () => Promise<T>): Promise<T> {
    if (unitBytes < largeWriteBytesMin) return merge();
    return reserveLargeWrite(unitBytes).then((end) =>
      merge().finally(() => void this.setup.committer.settled().then(end, end)),
    );
  }

  async #insertMissing(writes: readonly Write[]): Promise<readonly (Key | undefined)[]> {
    const { committer, storage } = this.setup;
    await committer.room();
    const prepared = await this.#prepare(writes, true);
    const { open } = committer;
    const { rows } = storage;
    open.begin();
    try {
      prepared.keys.forEach((key, index) => {
        if (key !== undefined && rows.has(key, prepared.now)) return;
        this.setup.checkRoom();
        this.#applyRow(prepared, index);
      });
    } catch (error) {
      open.rollBack();
      throw MillraceError.from(error);
    }
    if (open.unitWeight > 0) void committer.commit();
    this.setup.budget.grew(open.unitWeight);
    return prepared.keys;
  }

  #admit({ writer }: WriteRequest): WriterState {
    const stored = this.setup.committer.writer(writer.id);
    if (writer.partOf) return this.#admitPart(writer, writer.partOf, stored);
    const fingerprint = writer.fingerprint ?? null;
    const isKnown = stored && !hasExpired(stored, this.setup.clock.now());
    const state = isKnown ? stored : { position: 0, notes: [], expiresAt: 0, fingerprint };
    if (state.fingerprint !== fingerprint) {
      throw new MillraceError('IDEMPOTENCY_CONFLICT', 'this idempotency key was already used for a different request');
    }
    return inOrder(writer, state);
  }

  /** The fingerprint of a writer of parts is the position of the write that it was last at. */
  #admitPart(writer: WriterHeader, whole: Whole, stored: WriterState | undefined): WriterState {
    const fresh = { position: 0, notes: [], expiresAt: 0, fingerprint: String(whole.position) };
    const state = stored?.fingerprint === fresh.fingerprint ? stored : fresh;
    const isOver =
      (this.setup.committer.writer(whole.id)?.position ?? 0) >= whole.position ||
      Number(stored?.fingerprint) > whole.position;
    return isOver ? { ...state, position: Number.POSITIVE_INFINITY } : inOrder(writer, state);
  }

  async #applyUnits(
    request: WriteRequest,
    known: WriterState,
    traces: Traces | undefined,
  ): Promise<readonly WriteNote[]> {
    const { view, pacer } = this.setup;
    const { codec } = view;
    if (request.count >= paceEveryRows && pacer.isDue) await pacer.turn();
    this.setup.checkRoom();
    const isOfClient = request.writer.id.startsWith(clientWriterPrefix);
    const readerOf = (schema: number): ((input: ByteReader) => ScannedWrite) => {
      const read = (schema === codec.schema.id ? this.#scan : undefined) ?? codec.writeReader(schema);
      return isOfClient ? boundingFields(codec.schemaById(schema), read) : read;
    };
    const check = isOfClient ? this.#checkValues : undefined;
    const { writes, unitBytes } = decodeWrites(request, codec.schema, readerOf, check);
    return this.#inTurn(unitBytes, () => this.#merge(request, writes, known, traces));
  }

  async #merge(
    { writer, positions, counts, reject, mark }: WriteRequest,
    writes: readonly ScannedWrite[],
    known: WriterState,
    traces: Traces | undefined,
  ): Promise<readonly WriteNote[]> {
    const { view, committer, budget } = this.setup;
    const prepared = await this.#prepare(writes, false, jobOf(writer.id));
    const notes = known.notes.filter((note) => note.position > writer.confirmed).slice(-notesPerWriterMax);
    const expiresAt = writer.keepMs === 0 ? 0 : prepared.now + writer.keepMs;
    let [unit, from] = [0, 0];
    while (unit < positions.length) {
      await committer.room();
      // From here to `commit` nothing is awaited, so the position lands in the same commit as its effects.
      const weightBefore = committer.open.weight;
      let [position, rows] = [known.position, 0];
      for (; unit < positions.length && !committer.isFull; from += counts[unit++] as number) {
        if ((positions[unit] as number) <= position) continue;
        position = positions[unit] as number;
        rows += counts[unit] as number;
        this.#applyUnit(prepared, { position, from, to: from + (counts[unit] as number), reject, mark }, notes);
      }
      committer.open.writers.set(writer.id, {
        position,
        notes: [...notes],
        expiresAt,
        fingerprint: known.fingerprint,
      });
      committer.open.traces = gather(committer.open.traces, traces);
      metrics.rowsWritten.add(rows, qualifiedName(view.table));
      void committer.commit();
      budget.grew(committer.open.weight - weightBefore);
    }
    return notes;
  }

  async #prepare(writes: readonly Write[], needsKeys: boolean, job?: string): Promise<Prepared> {
    const { view, budget, ids, clock, isCopy } = this.setup;
    if (view.table.settings.isBlackhole) return { writes, partitions: [], keys: [], now: clock.now(), job };
    await budget.room();
    const creates = (index: number): boolean => !isCopy && this.#needsPartition(writes[index] as Write);
    const partitions = await view.findPartitions(writes, creates);
    if (!isCopy) view.checkUnlocked(writes, partitions);
    if (this.#sequences.length > 0) passRefusedDeletes(writes, partitions);
    const keys = ids || needsKeys ? writes.map((write, index) => this.#keyOf(write, partitions[index])) : [];
    const prepared = { writes, partitions, keys, now: clock.now(), job };
    await ids?.provide(this.#newRowsAtMost(prepared));
    return prepared;
  }

  /** A delete that has a sequence leaves a tombstone there. */
  #needsPartition({ op, row }: Write): boolean {
    return (
      op === WriteOp.upsert || (op === WriteOp.delete && this.#sequences.some((index) => (row[index] ?? null) !== null))
    );
  }

  /** Undefined for a key that cannot be made; merging that row says why. */
  #keyOf(write: Write, partition: RowPartition): Key | undefined {
    try {
      return typeof partition === 'number' ? this.setup.view.codec.keyOf(partition, write.row) : undefined;
    } catch {
      return undefined;
    }
  }

  #newRowsAtMost({ writes, keys, now }: Prepared): number {
    const { view, storage } = this.setup;
    const mayRemove =
      view.table.settings.merge.rowKindColumn !== undefined || writes.some(({ op }) => op !== WriteOp.upsert);
    if (mayRemove) return writes.filter(({ op }) => op !== WriteOp.delete).length;
    // A key that comes twice counts twice: its first write may be rolled back after it has drawn an id.
    return keys.filter((key) => key !== undefined && !storage.rows.has(key, now)).length;
  }

  #applyUnit(prepared: Prepared, unit: Unit, notes: WriteNote[]): void {
    const { committer } = this.setup;
    const { open } = committer;
    const { position, from, to } = unit;
    const notesBefore = notes.length;
    const lastRow = arena.last;
    let index = from;
    let missed = 0;
    open.begin();
    try {
      const mark = unit.mark && updatedMark(committer, unit.mark);
      for (; index < to; index++) {
        try {
          if (!this.#applyRow(prepared, index) && this.#hasMissed(prepared, index)) missed++;
        } catch (error) {
          if (unit.reject !== 'row') throw error;
          notes.push({ position, row: index - from, error: MillraceError.from(error).toBody() });
        }
        if (open.unitWeight > limits.changelogBytesMax) throw new ChangelogTooLarge();
      }
      if (unit.mark) open.marks.set(unit.mark.name, mark ?? null);
      if (missed > 0) notes.push({ position, missed });
    } catch (error) {
      open.rollBack();
      arena.dropAfter(lastRow);
      notes.length = notesBefore;
      const body = MillraceError.from(error).toBody();
      const isOfRow =
        unit.reject !== 'row' && index < to && !['BATCH_TOO_LARGE', 'VERSION_CONFLICT'].includes(body.code);
      notes.push(isOfRow ? { position, row: index - from, error: body } : { position, error: body });
    }
  }

  /** Of a write that changed nothing. An UPDATE that found its row counts, even if the row had those values already. */
  #hasMissed({ writes, partitions, now }: Prepared, index: number): boolean {
    const write = writes[index] as Write;
    if (write.op !== WriteOp.assign) return isDelete(write);
    const key = this.#keyOf(write, partitions[index]);
    return key === undefined || !this.setup.storage.rows.has(key, now);
  }

  #applyRow({ writes, partitions, keys, now, job }: Prepared, index: number): boolean {
    const partition = partitions[index];
    if (partition === undefined) return false;
    if (typeof partition !== 'number') throw partition;
    return this.setup.mergeRow(this.setup.committer.open, writes[index] as Write, partition, now, keys[index], job);
  }
}

interface Unit {
  readonly position: number;
  /** Its rows within the request. */
  readonly from: number;
  readonly to: number;
  readonly reject: WriteRequest['reject'];
  readonly mark: MarkUpdate | undefined;
}

type Whole = NonNullable<WriterHeader['partOf']>;

function inOrder({ after }: WriterHeader, state: WriterState): WriterState {
  if (after <= state.position) return state;
  throw new MillraceError('OUT_OF_ORDER', `position ${after} of this writer has not arrived yet`);
}

class ChangelogTooLarge extends MillraceError {
  constructor() {
    const limit = `${limits.changelogBytesMax} bytes of changelog in one bucket`;
    super('BATCH_TOO_LARGE', `the write would make more than ${limit}; send fewer rows at a time`);
  }
}

/** In a partition that cannot be created, a delete has no row to remove and no write to hold off. */
function passRefusedDeletes(writes: readonly Write[], partitions: RowPartition[]): void {
  writes.forEach(({ op }, index) => {
    const isRefused = hasCode(partitions[index], 'INVALID_PARTITION', 'LIMIT_EXCEEDED');
    if (isRefused && op === WriteOp.delete) partitions[index] = undefined;
  });
}

function jobOf(writer: string): string | undefined {
  return writer.startsWith(jobWriterPrefix) ? writer.slice(jobWriterPrefix.length).split(':')[0] : undefined;
}

function isDelete({ op }: Write): boolean {
  return op === WriteOp.delete || op === WriteOp.clear;
}
