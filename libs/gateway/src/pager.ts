import { encodeBody, joinItems, joinMembers } from '@millrace/bus';
import { type BodyFormat, MillraceError, type Plain } from '@millrace/model';

/** A reply whose `rows` may take many messages. */
export interface PagedReply {
  /** Further members of the first page. They are read once that page's rows are at hand. */
  readonly head?: () => Readonly<Record<string, unknown>>;
  readonly rows: AsyncIterable<readonly Plain[]>;
  /** Sends each batch of rows as it comes, instead of filling pages. */
  readonly streaming?: boolean;
  /** Stops the work behind `rows`. */
  cancel?(): void;
}

/** Room for the braces, the names `rows` and `next`, and the cursor. */
const framingBytes = 512;

/** Cuts one reply into pages that fit a message. */
export class Pager {
  readonly #source: AsyncIterator<readonly Plain[]>;
  #batch: readonly Plain[] = [];
  #taken = 0;
  #head: PagedReply['head'];
  isDone = false;

  constructor(private readonly reply: PagedReply) {
    this.#source = reply.rows[Symbol.asyncIterator]();
    this.#head = reply.head;
  }

  /** The next page, with `cursor` as its `next` unless it is the last. */
  async page(format: BodyFormat, bytesMax: number, cursor: string): Promise<Uint8Array> {
    await this.#fill();
    const head = Object.entries(this.#head?.() ?? {}).filter(([, value]) => value !== undefined);
    const members = head.map(([name, value]): [string, Uint8Array] => [name, encodeBody(value, format)]);
    this.#head = undefined;
    let room = members.reduce((left, [name, bytes]) => left - name.length - bytes.length - 4, bytesMax - framingBytes);
    const items: Uint8Array[] = [];
    while (this.#taken < this.#batch.length) {
      const item = encodeBody(this.#batch[this.#taken], format);
      room -= item.length + 1;
      if (room < 0 && items.length + members.length === 0) throw rowTooLarge(item.length, bytesMax);
      if (room < 0) break;
      items.push(item);
      if (++this.#taken === this.#batch.length && !this.reply.streaming) await this.#fill();
    }
    members.push(['rows', joinItems(items, format)]);
    if (!this.isDone) members.push(['next', encodeBody(cursor, format)]);
    return joinMembers(members, format);
  }

  close(): void {
    this.reply.cancel?.();
    this.#source.return?.().catch(() => undefined);
  }

  async #fill(): Promise<void> {
    while (this.#taken === this.#batch.length && !this.isDone) {
      const next = await this.#source.next();
      this.isDone = next.done === true;
      this.#batch = next.done ? [] : next.value;
      this.#taken = 0;
      if (this.reply.streaming) return;
    }
  }
}

export function rowTooLarge(bytes: number, bytesMax: number): MillraceError {
  const remedy = "read it with the SDK's table methods, or raise the NATS server's max_payload";
  return new MillraceError('ROW_TOO_LARGE', `a row takes ${bytes} bytes and a reply holds ${bytesMax}; ${remedy}`);
}
