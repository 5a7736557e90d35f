import type { Command } from './command.js';
import { type CommandEntry, commands } from './commands.js';
import { type Flag, type Flags, flagName, variableName } from './flags.js';

export interface FlagHelp {
  readonly spelling: string;
  readonly meaning: string;
  readonly variable: string | undefined;
}

export function flagHelp(flags: Flags): FlagHelp[] {
  return Object.entries(flags).map(([key, flag]) => ({
    spelling: [flag.short && `${flag.short},`, flagName(key), flag.placeholder].filter(Boolean).join(' '),
    meaning: flag.help + remarkOn(flag),
    variable: flag.hasVariable ? variableName(key) : undefined,
  }));
}

function remarkOn({ isRequired, fallback, placeholder }: Flag<unknown>): string {
  if (isRequired) return ' (required)';
  if (fallback === undefined || !placeholder) return '';
  const mebibytes = placeholder === 'SIZE' ? Number(fallback) / 2 ** 20 : undefined;
  return ` (default: ${Number.isInteger(mebibytes) ? `${mebibytes}MiB` : fallback})`;
}

export function usageLine(name: string, { args }: Command): string {
  return ['millrace', name, ...args, '[flags]'].join(' ');
}

export function commandHelp({ name, summary }: CommandEntry, command: Command): string {
  const flags = flagHelp(command.flags).map(
    ({ spelling, meaning, variable }) => `  ${spelling}${variable ? `  [${variable}]` : ''}\n      ${meaning}\n`,
  );
  const examples = command.examples.map((example) => `  ${example}\n`).join('');
  return `${summary}.\n\nUsage: ${usageLine(name, command)}\n\nFlags:\n${flags.join('')}\nExamples:\n${examples}`;
}

export function generalHelp(): string {
  const lines = commands.map(({ name, summary }) => `  ${name.padEnd(13)}${summary}\n`).join('');
  const more = "'millrace COMMAND --help' lists a command's flags.";
  return `Millrace, a streaming table store.\n\nUsage: millrace COMMAND [flags]\n\nCommands:\n${lines}\n${more}\n`;
}
