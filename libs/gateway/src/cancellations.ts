import { setMaxListeners } from 'node:events';
import type { ClusterContext } from '@millrace/cluster';
import { MillraceError } from '@millrace/model';
import { demandText } from './statements/session.js';

/** Long enough to be a secret, since whoever knows an id can cancel its request. */
const idPattern = /^[\w-]{16,100}$/;

/** The SQL requests that this node has not answered yet, by the ids that their senders gave them. */
export class Cancellations {
  readonly #running = new Map<string, AbortController>();

  constructor(private readonly cluster: ClusterContext) {
    cluster.peers.handle('cancel', (id: string) => {
      this.#running.get(id)?.abort(cancelled());
      return this.#running.has(id);
    });
  }

  /** Answers a request, which `cancel` aborts meanwhile if it has an id. */
  async during<T>(id: unknown, answer: (abort: AbortController) => Promise<T>): Promise<T> {
    const abort = new AbortController();
    // One statement may wait for many actors at once.
    setMaxListeners(0, abort.signal);
    if (id === undefined || id === null) return answer(abort);
    const key = checkedId(id, 'id');
    if (this.#running.has(key)) throw new MillraceError('IN_USE', "a request with this 'id' is still running");
    this.#running.set(key, abort);
    return answer(abort).finally(() => this.#running.delete(key));
  }

  /** Whether any node was running the request. */
  async cancel(id: unknown): Promise<boolean> {
    return (await this.cluster.peers.askAll<boolean>('cancel', checkedId(id, 'cancel'))).includes(true);
  }
}

export function cancelled(): MillraceError {
  return new MillraceError('CLOSED', 'the statement was cancelled');
}

function checkedId(id: unknown, member: string): string {
  const text = demandText(id, member);
  if (idPattern.test(text)) return text;
  throw new MillraceError('BAD_REQUEST', `the request's '${member}' must be 16 to 100 letters, digits, '_' or '-'`);
}
