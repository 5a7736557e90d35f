import { type Link, TableRef, TableWriter } from '@millrace/access';
import { hasCode, lineageOf, type TableName } from '@millrace/model';

export interface Bound {
  readonly ref: TableRef;
  readonly writer: TableWriter;
}

/** Ties a table's name to the table that has it now, and notices when that has been altered or replaced. */
export class Binding {
  current: Bound | undefined;
  #loading: Promise<Bound> | undefined;

  constructor(
    private readonly link: Link,
    private readonly name: TableName,
  ) {}

  /** Asks the catalog. The writer stays the same for as long as the table does. */
  reload(): Promise<Bound> {
    this.#loading ??= this.#load().finally(() => {
      this.#loading = undefined;
    });
    return this.#loading;
  }

  /**
   * Runs `use` on what is known. If it refuses the input, the table may have changed, so it runs once more on what the
   * catalog says now. `use` must have no effect when it throws.
   */
  with<T>(use: (bound: Bound) => T): T | Promise<Awaited<T>> {
    try {
      if (this.current) return use(this.current);
    } catch {
      // The second run says why.
    }
    return this.reload().then(use) as Promise<Awaited<T>>;
  }

  /** Runs `task`, which must not throw at once, and once more if it found its table dropped and another now has the name. */
  surviving<T>(task: () => Promise<T>): Promise<T> {
    const before = this.current;
    return task().catch((error: unknown) => {
      if (!hasCode(error, 'TABLE_NOT_FOUND') || !before) throw error;
      if (this.current === before) this.current = undefined;
      return task();
    });
  }

  async #load(): Promise<Bound> {
    const table = await this.link.directory.load(this.name);
    if (this.current && lineageOf(this.current.ref.table) === lineageOf(table)) {
      const { ref, writer } = this.current;
      for (const each of [ref, writer.ref]) each.adopt(table);
      if (ref.current() !== ref) this.current = { ref: ref.current(), writer };
    } else {
      const ref = new TableRef(this.link, table);
      this.current = { ref, writer: new TableWriter(ref) };
    }
    return this.current as Bound;
  }
}
