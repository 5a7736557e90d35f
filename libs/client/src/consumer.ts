import type { BucketCursor, TableRef } from '@millrace/access';
import { mapBuckets } from '@millrace/access';
import { serialQueue } from '@millrace/async';
import { packVersioned, unpackVersioned } from '@millrace/bus';

const cursorFormatVersion = 1;

/** The cursors of a named consumer, which each bucket keeps in its own log. */
export class ConsumerCursors {
  readonly #saved = new Map<number, BucketCursor>();
  readonly #inOrder = serialQueue();

  constructor(
    private readonly ref: TableRef,
    private readonly name: string,
  ) {}

  async load(bucket: number): Promise<BucketCursor | undefined> {
    const value = await this.ref.ask(bucket, 'consumer', { name: this.name });
    if (!value) return undefined;
    const cursor = unpackVersioned<BucketCursor>(cursorFormatVersion, value, "a consumer's position");
    this.#saved.set(bucket, cursor);
    return cursor;
  }

  /** Saves those of the cursors, by bucket, that have moved. Saves take effect in the order of the calls. */
  async save(cursors: readonly BucketCursor[]): Promise<void> {
    const saveOne = async (cursor: BucketCursor, bucket: number): Promise<void> => {
      const saved = this.#saved.get(bucket);
      if (saved?.offset === cursor.offset && saved.scanned === cursor.scanned) return;
      await this.ref.ask(bucket, 'consumer', {
        name: this.name,
        value: packVersioned(cursorFormatVersion, cursor),
      });
      this.#saved.set(bucket, cursor);
    };
    await this.#inOrder(() => mapBuckets(cursors, saveOne));
  }

  async remove(): Promise<void> {
    const request = { name: this.name, value: null };
    await mapBuckets(this.ref.buckets, (bucket) => this.ref.ask(bucket, 'consumer', request));
  }
}
