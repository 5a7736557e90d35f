// What a table remembers of its bulk loads. Each record is the position of a writer that sends no rows to bucket 0.

import { createHash } from 'node:crypto';
import { clientWriterPrefix } from '@millrace/bus';
import { MillraceError, qualifiedName, servingGenerations, type TableDescriptor } from '@millrace/model';
import type { Link } from '../link.js';
import { TableRef } from '../table-ref.js';
import { TableWriter } from './table-writer.js';

/**
 * The loads of one id are numbered runs, and a record is `run * states.length + state`. A run that wrote nothing is
 * `void`. `untraced` says of the run before that it is unfinished, and that nobody can tell which of its rows are there.
 */
const states = ['untraced', 'started', 'finished', 'void'] as const;
const recordPrefix = `${clientWriterPrefix}load1:`;

export interface LoadRecord {
  /** 0 if there has been none. */
  readonly run: number;
  readonly state: (typeof states)[number];
}

/** What a statement has done to rows that loads may have written: removed them all, or replaced or removed some. */
export type RowLoss = 'emptied' | 'replaced';

const positionOf = ({ run, state }: LoadRecord): number => run * states.length + states.indexOf(state);

function recordAt(position: number): LoadRecord {
  return { run: Math.floor(position / states.length), state: states[position % states.length] as LoadRecord['state'] };
}

export function loadDigest(text: string): string {
  return createHash('sha256').update(text).digest('base64url').slice(0, 27);
}

/** The record of one load, in all generations of a table's buckets. */
export class LoadJournal {
  private constructor(
    private readonly ref: TableRef,
    /** The writers of its runs are named after it, with a colon between. */
    readonly id: string,
  ) {}

  /** A table that has been emptied starts afresh. */
  static ofLoad(ref: TableRef, name: string, timesEmptied: number): LoadJournal {
    return new LoadJournal(ref, recordPrefix + loadDigest(name) + (timesEmptied === 0 ? '' : `+${timesEmptied}`));
  }

  /** Its runs count such statements. */
  static ofLoss(ref: TableRef, loss: RowLoss): LoadJournal {
    return new LoadJournal(ref, recordPrefix + loss);
  }

  async read(): Promise<LoadRecord> {
    return recordAt(await highestPosition(this.ref.link, servingGenerations(this.ref.current().table), this.id));
  }

  /** A record only moves forward. */
  async write(record: LoadRecord): Promise<void> {
    const { ref, id } = this;
    await new TableWriter(ref, { id }).write(ref.codec, [], { position: positionOf(record), bucket: 0 });
  }
}

/** To be called once a statement has taken rows away. */
export async function noteRowLoss(link: Link, table: TableDescriptor, loss: RowLoss): Promise<void> {
  const journal = LoadJournal.ofLoss(new TableRef(link, table), loss);
  await journal.write({ run: (await journal.read()).run + 1, state: 'finished' });
}

/** Hands the records of a table's oldest generation to its current one, so that the oldest can be removed. */
export async function carryLoadJournals(link: Link, table: TableDescriptor): Promise<void> {
  const [oldest, ...later] = servingGenerations(table);
  const [source, target] = [new TableRef(link, oldest as TableDescriptor), new TableRef(link, table)];
  for (let after: string | undefined = recordPrefix; after !== undefined; ) {
    const page: readonly (readonly [string, number])[] = await source.ask(0, 'writers', {
      prefix: recordPrefix,
      after,
    });
    for (const [id, position] of page) {
      const isOfRun = id.includes(':', recordPrefix.length);
      if (isOfRun || (await highestPosition(link, later, id)) >= position) continue;
      const { run, state } = recordAt(position);
      // Only the buckets that are about to go know which batches of an unfinished run they have applied.
      await setPosition(target, id, state === 'started' ? positionOf({ run: run + 1, state: 'untraced' }) : position);
    }
    after = page.at(-1)?.[0];
  }
}

/** A `TableWriter` would ask the oldest generation first, and be told that this has been written. */
async function setPosition(ref: TableRef, id: string, position: number): Promise<void> {
  const { table, schema } = ref.codec;
  const nothing = { revision: table.revision, schema: schema.id, count: 0, counts: [0], rows: new Uint8Array() };
  const writer = { id, after: 0, confirmed: 0, keepMs: 0 };
  const { notes } = await ref.ask(0, 'write', { ...nothing, writer, positions: [position], reject: 'unit' });
  if (notes.length > 0) throw new MillraceError('UNAVAILABLE', `${qualifiedName(table)} has switched to new buckets`);
}

async function highestPosition(link: Link, generations: readonly TableDescriptor[], id: string): Promise<number> {
  const ask = (table: TableDescriptor): Promise<number> => new TableRef(link, table).ask(0, 'writerPosition', { id });
  return Math.max(...(await Promise.all(generations.map(ask))));
}
