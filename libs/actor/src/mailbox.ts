import { MillraceError } from '@millrace/model';

/** Counts the messages that have been accepted and not yet answered, and refuses those beyond a bound. */
export class Allowance {
  bytes = 0;
  count = 0;

  constructor(
    private readonly what: string,
    private readonly bytesMax: number,
    private readonly parent?: Allowance,
  ) {}

  /** Throws OVERLOADED when full. An empty allowance takes any one message, so that a large one cannot starve. */
  take(bytes: number): void {
    if (this.bytes > 0 && this.bytes + bytes > this.bytesMax) {
      throw new MillraceError('OVERLOADED', `${this.what} is full (${this.bytesMax} bytes); try again shortly`);
    }
    this.parent?.take(bytes);
    this.bytes += bytes;
    this.count++;
  }

  give(bytes: number): void {
    this.bytes -= bytes;
    this.count--;
    this.parent?.give(bytes);
  }
}

export interface Letter {
  readonly verb: string;
  readonly request: unknown;
  resolve(reply: unknown): void;
  reject(error: unknown): void;
}

/** What a message costs beyond its payload, so that the bound in bytes also bounds the count. */
const letterOverheadBytes = 1024;

/** The messages of one actor. One counts against the allowance until it is answered. */
export class Mailbox {
  readonly #unanswered = new Set<Letter>();
  #queue: Letter[] = [];
  #head = 0;

  constructor(private readonly allowance: Allowance) {}

  get isIdle(): boolean {
    return this.#unanswered.size === 0;
  }

  /** Accepts a message, or throws OVERLOADED. The letter is not queued yet. */
  accept(verb: string, request: unknown, payloadBytes: number): { letter: Letter; reply: Promise<unknown> } {
    const bytes = payloadBytes + letterOverheadBytes;
    this.allowance.take(bytes);
    let letter!: Letter;
    const reply = new Promise((resolve, reject) => {
      const settle = (outcome: (value: unknown) => void) => (value: unknown) => {
        if (!this.#unanswered.delete(letter)) return;
        this.allowance.give(bytes);
        outcome(value);
      };
      letter = { verb, request, resolve: settle(resolve), reject: settle(reject) };
    });
    this.#unanswered.add(letter);
    return { letter, reply };
  }

  push(letter: Letter): void {
    this.#queue.push(letter);
  }

  shift(): Letter | undefined {
    const letter = this.#queue[this.#head];
    if (letter && ++this.#head * 2 >= this.#queue.length) {
      this.#queue = this.#queue.slice(this.#head);
      this.#head = 0;
    }
    return letter;
  }

  rejectQueued(error: unknown): void {
    for (let letter = this.shift(); letter; letter = this.shift()) letter.reject(error);
  }

  rejectAll(error: unknown): void {
    this.rejectQueued(error);
    for (const letter of [...this.#unanswered]) letter.reject(error);
  }
}
