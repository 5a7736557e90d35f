import type { FeedPosition, TableRef } from '@millrace/access';
import { mapBuckets } from '@millrace/access';
import { packVersioned, unpackVersioned } from '@millrace/bus';

const positionFormatVersion = 1;

/** The positions of a named consumer, which each bucket keeps in its own log. */
export class ConsumerPositions {
  readonly #saved = new Map<number, FeedPosition>();
  #saving: Promise<unknown> = Promise.resolve();

  constructor(
    private readonly ref: TableRef,
    private readonly name: string,
  ) {}

  async load(bucket: number): Promise<FeedPosition | undefined> {
    const value = await this.ref.ask(bucket, 'consumer', { name: this.name });
    if (!value) return undefined;
    const position = unpackVersioned<FeedPosition>(positionFormatVersion, value, "a consumer's position");
    this.#saved.set(bucket, position);
    return position;
  }

  /** Saves those of the positions, by bucket, that have moved. Saves take effect in the order of the calls. */
  async save(positions: readonly FeedPosition[]): Promise<void> {
    const saveOne = async (position: FeedPosition, bucket: number): Promise<void> => {
      const saved = this.#saved.get(bucket);
      if (saved?.offset === position.offset && saved.scanned === position.scanned) return;
      await this.ref.ask(bucket, 'consumer', {
        name: this.name,
        value: packVersioned(positionFormatVersion, position),
      });
      this.#saved.set(bucket, position);
    };
    const saving = this.#saving.then(() => mapBuckets(positions, saveOne));
    this.#saving = saving.catch(() => undefined);
    await saving;
  }

  async remove(): Promise<void> {
    const request = { name: this.name, value: null };
    await mapBuckets(this.ref.buckets, (bucket) => this.ref.ask(bucket, 'consumer', request));
  }
}
