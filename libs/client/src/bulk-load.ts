import {
  LoadJournal,
  loadDigest,
  type Rejection,
  type RowLoss,
  TableIo,
  type TableRef,
  TableWriter,
} from '@millrace/access';
import {
  accumulates,
  emptyRowBytes,
  generationsOf,
  hasCode,
  type IngestFormat,
  MillraceError,
  qualifiedName,
  type TableDescriptor,
  type Write,
} from '@millrace/model';

export interface LoadBatch {
  readonly rows: readonly unknown[];
}

export interface LoadOptions<Batch extends LoadBatch> {
  /** Names the data, such as a hash of a file. Loads with the same id must give the same batches. */
  readonly id: string;
  /** Stands for how the data is read. An unfinished load is resumed only with the same one. */
  readonly fingerprint?: string | undefined;
  /** What the batches hold: rows, by default, or change events. */
  readonly format?: IngestFormat | undefined;
  /** Writes every row, whatever an earlier load with this id has done. */
  readonly again?: boolean | undefined;
  /** Called before the first batch. */
  readonly onStart?: ((isResumed: boolean) => void) | undefined;
  /** Called for each batch in order, once it is durable and visible, with the rows that were left out. */
  readonly onBatch?: ((batch: Batch, rejected: readonly Rejection[]) => void | Promise<void>) | undefined;
}

export interface LoadResult {
  /** Set when an earlier load with this id finished, and nothing was done. */
  readonly skipped: boolean;
  /** Both counts include the part that an interrupted load had done. */
  readonly written: number;
  readonly rejected: number;
}

const batchesInFlightMax = 8;
/** Fewer are in flight when their rows expand to more than this. */
const inFlightBytesMax = 64 * 1024 * 1024;

export async function bulkLoad<Batch extends LoadBatch>(
  ref: TableRef,
  batches: AsyncIterable<Batch> | Iterable<Batch>,
  options: LoadOptions<Batch>,
): Promise<LoadResult> {
  const oldest = oldestGeneration(ref);
  const countOf = async (loss: RowLoss): Promise<number> => (await LoadJournal.ofLoss(ref, loss).read()).run;
  const [emptied, replaced] = await Promise.all([countOf('emptied'), countOf('replaced')]);
  const journal = LoadJournal.ofLoad(ref, options.id, emptied);
  const last = await journal.read();
  const repeats = options.again || isRepeatable(ref.table);
  const refuse = (why: string): undefined => {
    if (!repeats) throw new MillraceError('IDEMPOTENCY_CONFLICT', `an unfinished load of this data ${why}`);
  };
  if (last.state === 'finished' && !repeats) return { skipped: true, written: 0, rejected: 0 };
  if (last.state === 'untraced' && last.run > 0)
    refuse('cannot be resumed: the table was emptied while it ran, or the buckets that it wrote to have been removed');

  // Rows that were replaced may be those of the unfinished run, which would not write them again.
  const fingerprint = loadDigest(options.fingerprint ?? '') + (replaced === 0 ? '' : `+${replaced}`);
  const open = async (run: number): Promise<TableWriter> => {
    const writer = new TableWriter(ref, { id: `${journal.id}:${run}`, fingerprint });
    await journal.write({ run, state: 'started' });
    await writer.write(ref.codec, [], { position: 1, bucket: 0 });
    return writer;
  };
  const resume = (): Promise<TableWriter | undefined> =>
    open(last.run).catch((error: unknown) => {
      if (!hasCode(error, 'IDEMPOTENCY_CONFLICT')) throw error;
      return refuse('read it in another way, or rows of the table have been replaced since');
    });
  const resumed = last.state === 'started' && !options.again ? await resume() : undefined;
  const run = resumed ? last.run : last.run + 1;
  const writer = resumed ?? (await open(run));
  options.onStart?.(resumed !== undefined);

  const write = async (rows: readonly unknown[], position: number): Promise<Rejection[]> => {
    if (resumed && oldestGeneration(ref) !== oldest)
      throw new MillraceError('UNAVAILABLE', `old buckets of ${qualifiedName(ref.table)} were removed during the load`);
    const rejected = await writeBatch(writer, rows, options.format ?? 'rows', position);
    // The next load of this data would take the table to have none of it.
    const now = await countOf('emptied');
    if (now !== emptied) await LoadJournal.ofLoad(ref, options.id, now).write({ run: 1, state: 'untraced' });
    return rejected;
  };
  const counts = await send(writer, write, batches, options);
  await journal.write({ run, state: counts.written > 0 ? 'finished' : 'void' });
  return { skipped: false, ...counts };
}

function oldestGeneration(ref: TableRef): string | undefined {
  return generationsOf(ref.current().table)[0]?.id;
}

/** Whether writing the same rows once more can only restore them. */
function isRepeatable({ primaryKey, settings: { merge } }: TableDescriptor): boolean {
  return primaryKey.length > 0 && !accumulates(merge);
}

async function send<Batch extends LoadBatch>(
  writer: TableWriter,
  write: (rows: readonly unknown[], position: number) => Promise<Rejection[]>,
  batches: AsyncIterable<Batch> | Iterable<Batch>,
  { onBatch }: LoadOptions<Batch>,
): Promise<{ written: number; rejected: number }> {
  const counts = { written: 0, rejected: 0 };
  const inFlight: { batch: Batch; outcome: Promise<Rejection[]> }[] = [];
  const settleDownTo = async (count: number): Promise<void> => {
    for (const { batch, outcome } of inFlight.splice(0, inFlight.length - count)) {
      const rejected = await outcome;
      counts.written += batch.rows.length - rejected.length;
      counts.rejected += rejected.length;
      await onBatch?.(batch, rejected);
    }
  };
  let position = 1;
  for await (const batch of batches) {
    const outcome = write(batch.rows, ++position);
    // A failure is thrown when its turn comes.
    outcome.catch(() => undefined);
    inFlight.push({ batch, outcome });
    const batchBytes = batch.rows.length * emptyRowBytes(writer.ref.codec.schema);
    await settleDownTo(Math.min(batchesInFlightMax, Math.floor(inFlightBytesMax / batchBytes)));
    await writer.room();
  }
  await settleDownTo(0);
  return counts;
}

async function writeBatch(
  writer: TableWriter,
  rows: readonly unknown[],
  format: IngestFormat,
  position: number,
): Promise<Rejection[]> {
  const { codec } = writer.ref;
  const { read } = TableIo.of(codec).itemReader(format);
  const writes: Write[] = [];
  const origins: number[] = [];
  const refused: Rejection[] = [];
  rows.forEach((input, row) => {
    try {
      read(input, writes);
      while (origins.length < writes.length) origins.push(row);
    } catch (error) {
      refused.push({ row, error: MillraceError.from(error) });
    }
  });
  // Each generation of buckets takes it modulo its own count.
  const spread = codec.table.settings.bucketKey.length === 0 ? { bucket: position } : {};
  const { rejected } = await writer.write(codec, writes, { position, reject: 'row', ...spread });
  const unmerged = rejected
    .map(({ row, error }) => ({ row: origins[row] as number, error }))
    .filter(({ row }, index, all) => row !== all[index - 1]?.row);
  return [...refused, ...unmerged].sort((left, right) => left.row - right.row);
}
