// Metrics are plain numbers that a scrape reads. So recording one costs an addition, a series can exist before its
// first event and end with its table or job, and serving them needs no SDK.
import { latencyBoundsSeconds, type MetricInfo, type MetricSnapshot } from './snapshot.js';

/** Stands for every value of a label that is not a declared one. No table or job can have this name. */
const other = '(other)';
/** A scrape leaves out the series of a reading that takes longer. */
const readingMsMax = 1500;

/** The values that a label may take. Each has a series, from zero, and any other counts as `(other)`. */
export class LabelValues {
  readonly #sources = new Set<() => Iterable<string>>();
  #values: Set<string> | undefined;

  /** Adds the values that `list` gives, until `signal` aborts. */
  declare(list: () => Iterable<string>, signal?: AbortSignal): void {
    this.#sources.add(list);
    this.changed();
    const end = (): void => {
      this.#sources.delete(list);
      this.changed();
    };
    signal?.addEventListener('abort', end, { once: true });
  }

  /** Says that a list may now give other values. */
  changed(): void {
    this.#values = undefined;
  }

  current(): ReadonlySet<string> {
    this.#values ??= new Set([other, ...[...this.#sources].flatMap((list) => [...list()])]);
    return this.#values;
  }

  bounded(value: string): string {
    return this.current().has(value) ? value : other;
  }
}

export class Counter {
  readonly #totals = new Map<string, number>();

  constructor(
    private readonly info: MetricInfo,
    private readonly labels?: LabelValues,
  ) {}

  add(amount: number, label = ''): void {
    const key = this.labels?.bounded(label) ?? '';
    this.#totals.set(key, (this.#totals.get(key) ?? 0) + amount);
  }

  snapshot(): MetricSnapshot {
    const labels = this.labels?.current() ?? new Set(['']);
    for (const label of this.#totals.keys()) if (!labels.has(label)) this.#totals.delete(label);
    const series = new Map([...labels].map((label) => [label, [this.#totals.get(label) ?? 0]]));
    return { ...this.info, type: 'counter', series };
  }
}

/** A number, or numbers with the values of their label. Undefined stands for what could not be read. */
type Reading = number | undefined | Iterable<readonly [label: string, value: number | undefined]>;

interface Observer {
  readonly read: () => Reading | Promise<Reading>;
  readonly label: string | undefined;
  /** The reading that is under way. Later scrapes wait for it, so that slow ones do not pile up. */
  pending?: Promise<Reading> | undefined;
}

export interface GaugeSnapshot extends MetricSnapshot {
  /** How many series are left out. */
  readonly unread: number;
}

/** A sum of readings. A series that lacks one of its terms is left out, since a number that is too low clears alerts. */
export class Gauge {
  readonly #observers = new Set<Observer>();

  constructor(
    private readonly info: MetricInfo,
    private readonly labels?: LabelValues,
  ) {}

  /** Each scrape adds what `read` gives, until `signal` aborts. With `label`, it speaks for that series alone. */
  observe(read: Observer['read'], signal: AbortSignal, label?: string): void {
    if (signal.aborted) return;
    const observer = { read, label };
    this.#observers.add(observer);
    signal.addEventListener('abort', () => this.#observers.delete(observer), { once: true });
  }

  async snapshot(): Promise<GaugeSnapshot> {
    const readings = await Promise.all([...this.#observers].map(async (each) => [each, await inTime(each)] as const));
    const sums = new Map([...(this.labels?.current() ?? [''])].map((label): [string, [number]] => [label, [0]]));
    const add = (label: string, value = Number.NaN): void => {
      const cell = sums.get(label) ?? sums.get(other);
      if (cell) cell[0] += value;
    };
    for (const [{ label }, reading] of readings) {
      if (typeof reading === 'object') for (const [each, value] of reading) add(each, value);
      else if (reading !== undefined || label !== undefined) add(label ?? '', reading);
      else for (const each of sums.keys()) add(each, undefined);
    }
    const series = new Map([...sums].filter(([, [sum]]) => !Number.isNaN(sum)));
    return { ...this.info, type: 'gauge', series, unread: sums.size - series.size };
  }
}

function inTime(observer: Observer): Promise<Reading> {
  observer.pending ??= Promise.resolve()
    .then(observer.read)
    .catch(() => undefined)
    .finally(() => {
      observer.pending = undefined;
    });
  const { pending } = observer;
  return new Promise((resolve) => {
    const timer = setTimeout(resolve, readingMsMax, undefined);
    void pending.then(resolve).finally(() => clearTimeout(timer));
  });
}

export class Latency {
  readonly #counts = new Float64Array(latencyBoundsSeconds.length + 1);
  #sum = 0;

  constructor(private readonly info: MetricInfo) {}

  /** Records the time that has passed since `performance.now()` was `startedAt`. */
  since(startedAt: number): void {
    const seconds = (performance.now() - startedAt) / 1000;
    let index = 0;
    while (seconds > (latencyBoundsSeconds[index] ?? Number.POSITIVE_INFINITY)) index++;
    this.#counts[index] = (this.#counts[index] as number) + 1;
    this.#sum += seconds;
  }

  snapshot(): MetricSnapshot {
    return { ...this.info, type: 'histogram', series: new Map([['', [this.#sum, ...this.#counts]]]) };
  }
}
