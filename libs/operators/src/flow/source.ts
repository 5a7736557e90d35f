import type { ChangeBlock, FeedPage } from '@millrace/access';
import { ChangeKind, compareValues, type Row } from '@millrace/model';
import { binlogRows, changelogRows, type LoggedChanges } from '@millrace/sql';
import type { TableRead } from '../job-plan.js';
import { beforeAll } from '../time/due.js';
import { Changes } from './changes.js';

type Page = Pick<FeedPage, 'rows' | 'kinds' | 'log'>;

/** The rows of a page in the form that was asked for, and the kind of each. */
function rowsOf(page: Page, form: TableRead['form']): Pick<FeedPage, 'rows' | 'kinds'> {
  if (form === 'changes' || form === 'upserts') return page;
  if (form === 'snapshot') return page.log ? { rows: [], kinds: [] } : page;
  const rows =
    form === 'inserts'
      ? page.rows.filter((_, index) => page.kinds[index] === ChangeKind.insert)
      : (form === 'changelog' ? changelogRows : binlogRows)(blocksOf(page));
  return { rows, kinds: rows.map(() => ChangeKind.insert) };
}

/** A page as weighted rows. An update that changes none of the columns read is left out. */
export function changesOf(page: Page, form: TableRead['form']): Changes {
  const { rows, kinds } = rowsOf(page, form);
  const changes = new Changes();
  for (let index = 0; index < rows.length; index++) {
    const [row, kind] = [rows[index] as Row, kinds[index]];
    if (kind === ChangeKind.updateBefore && compareValues(row, rows[index + 1] ?? null) === 0) index++;
    else if (kind === ChangeKind.updateBefore || kind === ChangeKind.delete) changes.add(row, -1);
    else {
      if (kind === ChangeKind.updateAfter && form === 'upserts') changes.add(row, -1);
      changes.add(row, 1);
    }
  }
  return changes;
}

/** A page of a log that has only inserts, before it is decoded. */
export class Inserts {
  readonly count: number;
  /** About what they take as they are. */
  readonly bytes: number;
  /** The greatest among the rows that have been given. */
  watermark = beforeAll;
  readonly #blocks: ChangeBlock[];

  constructor(
    blocks: readonly ChangeBlock[],
    private readonly watermarkOf: (rows: readonly Row[]) => number,
  ) {
    this.#blocks = blocks.toReversed();
    this.count = blocks.reduce((sum, { count }) => sum + count, 0);
    this.bytes = blocks.reduce((sum, { bytes }) => sum + bytes, 0);
  }

  /** The next rows, which it does not keep. */
  next(): readonly Row[] | undefined {
    const rows = this.#blocks.pop()?.rows;
    if (rows) this.watermark = Math.max(this.watermark, this.watermarkOf(rows));
    return rows;
  }
}

function blocksOf({ rows, kinds, log }: Page): LoggedChanges[] {
  const blocks: (LoggedChanges & { kinds: ChangeKind[]; rows: Row[] })[] = [];
  log?.offsets.forEach((offset, index) => {
    const [time, last] = [log.times[index] as number, blocks.at(-1)];
    const continues = last?.time === time && last.offset + last.rows.length === offset;
    if (!continues) blocks.push({ offset, time, kinds: [], rows: [] });
    blocks.at(-1)?.kinds.push(kinds[index] as ChangeKind);
    blocks.at(-1)?.rows.push(rows[index] as Row);
  });
  return blocks;
}
