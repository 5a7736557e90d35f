import { quoted } from '@millrace/model';
import { type Flags, parseFlags, UsageError, type ValuesOf } from './flags.js';

export const exitCodes = {
  ok: 0,
  failed: 1,
  usage: 2,
  unavailable: 3,
  badRows: 4,
  problems: 5,
  interrupted: 130,
  pipeClosed: 141,
} as const;

interface Definition<F extends Flags> {
  /** The arguments, as help shows them: `[NAME]` may be left out, and `NAME…` repeated. */
  readonly args: readonly string[];
  readonly flags: F;
  readonly examples: readonly string[];
  /** Resolves with the exit code. */
  run(flags: ValuesOf<F>, args: readonly string[]): Promise<number>;
}

export interface Command extends Omit<Definition<Flags>, 'run'> {
  run(words: readonly string[]): Promise<number>;
}

export function defineCommand<F extends Flags>(definition: Definition<F>): Command {
  return {
    ...definition,
    run: (words) => {
      const { values, args } = parseFlags(definition.flags, words, process.env);
      checkArguments(definition.args, args);
      return definition.run(values, args);
    },
  };
}

function checkArguments(names: readonly string[], args: readonly string[]): void {
  const missing = names.filter((name) => !name.startsWith('['))[args.length];
  if (missing !== undefined) throw new UsageError(`${missing.replace('…', '')} is missing`);
  const extra = names.at(-1)?.includes('…') ? undefined : args[names.length];
  if (extra !== undefined) throw new UsageError(`the argument ${quoted(extra)} is one too many`);
}
