import { didYouMean, MillraceError, quoted } from '@millrace/model';

/** A fault in how a command was called. */
export class UsageError extends MillraceError {
  constructor(message: string) {
    super('INVALID_OPTION', message);
  }
}

/** One line of a command's table. Its key, in kebab case, is the flag's name. */
export interface Flag<T> {
  /** Stands for the value in help. A switch has none. */
  readonly placeholder?: string;
  readonly help: string;
  /** What the value must be, for error messages. */
  readonly expected: string;
  /** Undefined for text that is no such value. */
  readonly parse: (text: string) => T | undefined;
  readonly fallback?: T;
  readonly isRequired?: boolean;
  /** Whether a `MILLRACE_*` variable may give it. */
  readonly hasVariable?: boolean;
  readonly short?: string;
}

export type Flags = Readonly<Record<string, Flag<unknown>>>;

export type ValuesOf<F extends Flags> = {
  readonly [Key in keyof F]: F[Key] extends Flag<infer T>
    ? F[Key] extends { fallback: unknown } | { isRequired: true }
      ? T
      : T | undefined
    : never;
};

export function text(placeholder: string, help: string): Flag<string> {
  return { placeholder, help, expected: 'some text', parse: (given) => given || undefined };
}

export function integer(help: string, min = 0, max = Number.MAX_SAFE_INTEGER): Flag<number> {
  const expected = `a whole number from ${min}${max === Number.MAX_SAFE_INTEGER ? '' : ` to ${max}`}`;
  const parse = (given: string): number | undefined =>
    /^\d+$/.test(given) && Number(given) >= min && Number(given) <= max ? Number(given) : undefined;
  return { placeholder: 'N', help, expected, parse };
}

export function share(help: string): Flag<number> {
  const parse = (given: string): number | undefined =>
    /^\d*\.?\d+$/.test(given) && Number(given) <= 1 ? Number(given) : undefined;
  return { placeholder: 'SHARE', help, expected: 'a number from 0 to 1', parse };
}

export function port(help: string): Flag<number> {
  return integer(`${help}; 0 takes a free one`, 0, 65_535);
}

export function byteSize(help: string): Flag<number> {
  const parse = (given: string): number | undefined => {
    const [, count, unit = ''] = /^(\d{1,15}) ?([kmg])?i?b?$/.exec(given.toLowerCase()) ?? [];
    return Number(count) * 1024 ** ['', 'k', 'm', 'g'].indexOf(unit) || undefined;
  };
  return { placeholder: 'SIZE', help, expected: 'a size such as 1048576, 512MiB or 2GiB', parse };
}

export function choice<const T extends string>(choices: readonly T[], help: string): Flag<T> {
  const parse = (given: string): T | undefined => choices.find((each) => each === given.toLowerCase());
  return { placeholder: choices.join('|'), help, expected: `one of ${choices.join(', ')}`, parse };
}

export function list(placeholder: string, help: string): Flag<string[]> {
  const parse = (given: string): string[] | undefined => {
    const items = given.split(',').map((item) => item.trim());
    return items.includes('') ? undefined : items;
  };
  return { placeholder: `${placeholder}[,…]`, help, expected: 'a list with commas between its items', parse };
}

export function toggle(help: string): Flag<boolean> & { fallback: boolean } {
  const parse = (given: string): boolean | undefined =>
    /^(true|yes|1)$/i.test(given) ? true : /^(false|no|0)$/i.test(given) ? false : undefined;
  return { help, expected: 'true or false', parse, fallback: false };
}

export const encodingFlag = text('NAME', 'The code page of a file that is not Unicode, such as windows-1252 or gbk');

export function withDefault<T>(flag: Flag<T>, fallback: NoInfer<T>): Flag<T> & { fallback: T } {
  return { ...flag, fallback };
}

export function required<T>(flag: Flag<T>): Flag<T> & { isRequired: true } {
  return { ...flag, isRequired: true };
}

export function withVariables<F extends Flags>(flags: F): F {
  return Object.fromEntries(Object.entries(flags).map(([key, flag]) => [key, { ...flag, hasVariable: true }])) as F;
}

export function flagName(key: string): string {
  return `--${key.replace(/[A-Z]/g, (letter) => `-${letter.toLowerCase()}`)}`;
}

export function variableName(key: string): string {
  return `MILLRACE_${key.replace(/[A-Z]/g, '_$&').toUpperCase()}`;
}

/** Negative numbers, `-` and SQL that opens with a comment are arguments. */
const flagWord = /^(--?[A-Za-z][\w-]*)(?:=(.*))?$/s;

/** A flag wins over its variable, and that over the default. Words after `--` are never flags. */
export function parseFlags<F extends Flags>(
  flags: F,
  words: readonly string[],
  env: NodeJS.ProcessEnv,
): { values: ValuesOf<F>; args: string[] } {
  const { given, args } = sortWords(flags, words);
  const values = Object.entries(flags).map(([key, flag]) => [key, valueOfFlag(key, flag, given.get(key), env)]);
  return { values: Object.fromEntries(values), args };
}

function sortWords(flags: Flags, words: readonly string[]): { given: Map<string, string>; args: string[] } {
  const keys = new Map(Object.keys(flags).map((key) => [flagName(key), key]));
  for (const [key, { short }] of Object.entries(flags)) if (short) keys.set(short, key);
  const given = new Map<string, string>();
  const args: string[] = [];
  const left = [...words];
  for (let word = left.shift(); word !== undefined && word !== '--'; word = left.shift()) {
    const [, name, attached] = flagWord.exec(word) ?? [];
    if (name === undefined) {
      args.push(word);
      continue;
    }
    const key = keys.get(name);
    if (key === undefined) throw new UsageError(`there is no flag ${name}${didYouMean(name, keys.keys())}`);
    if (given.has(key)) throw new UsageError(`${name} is given twice`);
    const { placeholder, expected } = flags[key] as Flag<unknown>;
    const value = attached ?? (!placeholder ? 'true' : flagWord.test(left[0] ?? '') ? undefined : left.shift());
    if (value === undefined) throw new UsageError(`${name} needs a value: ${expected}`);
    given.set(key, value);
  }
  return { given, args: [...args, ...left] };
}

function valueOfFlag(key: string, flag: Flag<unknown>, given: string | undefined, env: NodeJS.ProcessEnv): unknown {
  const word = given ?? ((flag.hasVariable && env[variableName(key)]) || undefined);
  if (word === undefined && flag.isRequired) {
    throw new UsageError(`${flagName(key)}${flag.hasVariable ? ` or ${variableName(key)}` : ''} is required`);
  }
  if (word === undefined) return flag.fallback;
  const value = flag.parse(word);
  if (value !== undefined) return value;
  const origin = given === undefined ? variableName(key) : flagName(key);
  throw new UsageError(`${origin} must be ${flag.expected}, not ${quoted(word)}`);
}
