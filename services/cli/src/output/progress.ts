import { counted } from './streams.js';

const redrawMs = 100;
const barWidth = 24;

/** One line on standard error that is drawn over and over. It shows only on a terminal. */
export class Progress {
  #drawnAt = Number.NEGATIVE_INFINITY;
  #isShown = false;

  show(label: string, { fraction, rows }: { fraction?: number; rows?: number }): void {
    if (!process.stderr.isTTY || performance.now() - this.#drawnAt < redrawMs) return;
    const parts = [label, fraction === undefined ? '' : bar(fraction), rows === undefined ? '' : counted(rows, 'row')];
    const line = parts.filter(Boolean).join('  ');
    process.stderr.write(`\r${line.slice(0, (process.stderr.columns || 80) - 1)}\x1b[K`);
    this.#drawnAt = performance.now();
    this.#isShown = true;
  }

  /** Makes way for other output. */
  clear(): void {
    if (this.#isShown) process.stderr.write('\r\x1b[K');
    this.#isShown = false;
  }
}

function bar(fraction: number): string {
  const done = Math.min(1, fraction);
  return `[${'#'.repeat(Math.round(done * barWidth)).padEnd(barWidth, '.')}] ${Math.floor(done * 100)}%`;
}
