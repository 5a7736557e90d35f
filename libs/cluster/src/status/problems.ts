import type { Logger } from '@millrace/actor';
import type { Problem } from '@millrace/bus';
import type { Clock } from '@millrace/model';

/** Beyond this many, the oldest is forgotten. */
const problemsMax = 100;

/** What has gone wrong with storage since the node started, for its log and for `status`. */
export class Problems {
  readonly #problems = new Map<string, Problem>();

  constructor(
    private readonly logger: Logger,
    private readonly clock: Clock,
  ) {}

  list(): Problem[] {
    return [...this.#problems.values()];
  }

  /** Something that has happened and been dealt with. */
  report(place: string, message: string): void {
    this.#record(place, message, false);
    this.logger.error(message, { place });
  }

  /** Something that lasts until `end`. It is logged once, however often it is told. */
  begin(place: string, message: string): void {
    if (this.#problems.get(keyOf(place, message))?.isOngoing) return;
    this.#record(place, message, true);
    this.logger.error(message, { place });
  }

  end(place: string): void {
    for (const [key, problem] of this.#problems) {
      if (problem.place !== place || !problem.isOngoing) continue;
      this.#problems.set(key, { ...problem, isOngoing: false });
      this.logger.info('a problem has passed', { place, problem: problem.message });
    }
  }

  #record(place: string, message: string, isOngoing: boolean): void {
    const key = keyOf(place, message);
    this.#problems.delete(key);
    this.#problems.set(key, { time: this.clock.now(), place, message, isOngoing });
    if (this.#problems.size > problemsMax) this.#problems.delete(this.#problems.keys().next().value as string);
  }
}

function keyOf(place: string, message: string): string {
  return `${place}\n${message}`;
}
