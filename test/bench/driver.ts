import { createInterface } from 'node:readline';
import { Child } from '../support/process.js';

/** A process that takes a JSON command on each line of its input, and answers each in turn with `reply <JSON>`. */
export class Driver extends Child {
  readonly #waiting: ((reply: unknown) => void)[] = [];

  constructor(command: string, args: string[]) {
    super(command, args, {}, 'pipe');
    // A write fails only when the process has ended, which `ask` reports.
    this.stdio[0].on('error', () => undefined);
    createInterface({ input: this.stdio[1] }).on('line', (line) => {
      if (line.startsWith('reply ')) this.#waiting.shift()(JSON.parse(line.slice('reply '.length)));
    });
  }

  ask<T>(op: string, command: object = {}): Promise<T> {
    return new Promise<T>((resolve, reject) => {
      this.#waiting.push(resolve);
      this.stdio[0].write(`${JSON.stringify({ op, ...command })}\n`);
      void this.exited.then(() => reject(new Error(`the driver ended during ${op}:\n${this.output.slice(-6000)}`)));
    });
  }
}
