import { createHash } from 'node:crypto';
import { type Rejection, TableIo, type TableRef, TableWriter } from '@millrace/access';
import { clientWriterPrefix } from '@millrace/bus';
import { hasCode, type IngestFormat, MillraceError, type TableDescriptor, type Write } from '@millrace/model';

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

/**
 * The loads of one id are numbered runs. Their record is the position of a writer that sends no rows to bucket 0,
 * which is `run * stages + stage`. A run that wrote nothing is void.
 */
const stage = { started: 1, finished: 2, void: 3 } as const;
const stages = 4;
const writerPrefix = `${clientWriterPrefix}load1`;
const batchesInFlightMax = 8;

const hashOf = (text: string): string => createHash('sha256').update(text).digest('base64url').slice(0, 27);

export async function bulkLoad<Batch extends LoadBatch>(
  ref: TableRef,
  batches: AsyncIterable<Batch> | Iterable<Batch>,
  options: LoadOptions<Batch>,
): Promise<LoadResult> {
  const id = `${writerPrefix}:${hashOf(options.id)}`;
  const journal = new TableWriter(ref, { id });
  const recorded = await ref.ask(0, 'writerPosition', { id });
  const [last, reached] = [Math.floor(recorded / stages), recorded % stages];
  const repeats = options.again || isRepeatable(ref.table);
  if (reached === stage.finished && !repeats) return { skipped: true, written: 0, rejected: 0 };

  const open = async (run: number): Promise<TableWriter> => {
    const writer = new TableWriter(ref, { id: `${id}:${run}`, fingerprint: hashOf(options.fingerprint ?? '') });
    await advance(journal, run * stages + stage.started);
    await advance(writer, 1);
    return writer;
  };
  const refuse = (error: unknown): undefined => {
    if (!hasCode(error, 'IDEMPOTENCY_CONFLICT')) throw error;
    if (repeats) return undefined;
    throw new MillraceError('IDEMPOTENCY_CONFLICT', 'an unfinished load of this data read it in another way');
  };
  const resumed = reached === stage.started && !options.again ? await open(last).catch(refuse) : undefined;
  const run = resumed ? last : last + 1;
  const writer = resumed ?? (await open(run));
  options.onStart?.(resumed !== undefined);
  const counts = await send(writer, batches, options);
  await advance(journal, run * stages + (counts.written > 0 ? stage.finished : stage.void));
  return { skipped: false, ...counts };
}

/** Whether writing the same rows once more can only restore them. */
function isRepeatable({ primaryKey, settings: { merge } }: TableDescriptor): boolean {
  return primaryKey.length > 0 && merge.engine !== 'aggregation' && merge.aggregates.length === 0;
}

async function advance(writer: TableWriter, position: number): Promise<void> {
  await writer.write(writer.ref.codec, [], { position, bucket: 0 });
}

async function send<Batch extends LoadBatch>(
  writer: TableWriter,
  batches: AsyncIterable<Batch> | Iterable<Batch>,
  { format = 'rows', onBatch }: LoadOptions<Batch>,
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
    const outcome = writeBatch(writer, batch.rows, format, ++position);
    // A failure is thrown when its turn comes.
    outcome.catch(() => undefined);
    inFlight.push({ batch, outcome });
    await settleDownTo(batchesInFlightMax);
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
  const { bucketKey, buckets } = codec.table.settings;
  const spread = bucketKey.length === 0 ? { bucket: position % buckets } : {};
  const { rejected } = await writer.write(codec, writes, { position, reject: 'row', ...spread });
  const unmerged = rejected
    .map(({ row, error }) => ({ row: origins[row] as number, error }))
    .filter(({ row }, index, all) => row !== all[index - 1]?.row);
  return [...refused, ...unmerged].sort((left, right) => left.row - right.row);
}
