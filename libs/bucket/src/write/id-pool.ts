import { retrying } from '@millrace/async';
import { allocatorAddress, type Caller } from '@millrace/bus';
import { MillraceError, qualifiedName, type TableDescriptor } from '@millrace/model';

const segmentIdsMin = 16;
/** A segment is this share of the ids drawn so far, so the ids left unused stay a small share too. */
const segmentShare = 1 / 16;
const reserveDeadlineMs = 15_000;

/** A bucket's supply of auto-increment ids. It draws them locally, and asks the allocator ahead of need. */
export class IdPool {
  readonly #segments: { next: bigint; left: number }[] = [];
  #available = 0;
  #drawn = 0;
  #isExhausted = false;
  #request: Promise<void> | undefined;

  constructor(
    private readonly table: TableDescriptor,
    private readonly segmentIdsMax: number,
    private readonly caller: Caller,
    private readonly signal: AbortSignal,
  ) {}

  /** Resolves once `count` ids are at hand, or the column's type has no more. */
  async provide(count: number): Promise<void> {
    while (this.#available < count && !this.#isExhausted) await this.#reserve(count - this.#available);
    if (count > 0 && this.#available - count < this.#segmentIds() / 2) this.#reserve(0).catch(() => undefined);
  }

  draw(): bigint {
    const segment = this.#segments[0];
    if (!segment) {
      const name = qualifiedName(this.table);
      throw new MillraceError('OUT_OF_RANGE', `the auto-increment column of ${name} has reached its type's maximum`);
    }
    if (--segment.left === 0) this.#segments.shift();
    this.#available--;
    this.#drawn++;
    return segment.next++;
  }

  #segmentIds(): number {
    return Math.min(this.segmentIdsMax, Math.max(segmentIdsMin, Math.floor(this.#drawn * segmentShare)));
  }

  #reserve(atLeast: number): Promise<void> {
    const request = { count: Math.max(atLeast, this.#segmentIds()) };
    this.#request ??= retrying({ deadlineMs: reserveDeadlineMs, signal: this.signal }, (timeoutMs) =>
      this.caller.call(allocatorAddress(this.table), 'reserve', request, timeoutMs),
    )
      .then(({ first, count }) => {
        if (count > 0) this.#segments.push({ next: first, left: count });
        this.#available += count;
        this.#isExhausted = count < request.count;
      })
      .finally(() => {
        this.#request = undefined;
      });
    return this.#request;
  }
}
