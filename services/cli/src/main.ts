import { readFileSync } from 'node:fs';
import { didYouMean, quoted } from '@millrace/model';
import { exitCodes } from './command.js';
import { commands } from './commands.js';
import { UsageError } from './flags.js';
import { commandHelp, generalHelp } from './help.js';
import { exit, exitCodeOf, PipeClosed, print, printError, tell } from './output/streams.js';

const isHelp = (word: string | undefined): boolean => word === '--help' || word === '-h';

async function dispatch([name, ...words]: readonly string[]): Promise<number> {
  if (name === 'help' && words[0] !== undefined) return dispatch([words[0], '--help']);
  if (name === undefined || name === 'help' || isHelp(name)) return show(generalHelp());
  if (name === '--version') {
    return show(`${JSON.parse(readFileSync(new URL('../package.json', import.meta.url), 'utf8')).version}\n`);
  }
  const entry = commands.find((each) => each.name === name);
  if (!entry) {
    const names = commands.map((each) => each.name);
    const hint = name.startsWith('-') ? '; flags come after the command' : didYouMean(name, names);
    throw new UsageError(`there is no command ${quoted(name)}${hint}`);
  }
  const { command } = await entry.load();
  const flagWords = words.includes('--') ? words.slice(0, words.indexOf('--')) : words;
  return flagWords.some(isHelp) ? show(commandHelp(entry, command)) : command.run(words);
}

async function show(text: string): Promise<number> {
  await print(text);
  return exitCodes.ok;
}

function fail(error: unknown): number {
  if (error instanceof PipeClosed) return exitCodes.ok;
  printError(error);
  const entry = commands.find(({ name }) => name === process.argv[2]);
  if (error instanceof UsageError) tell(`See 'millrace ${entry ? `${entry.name} ` : ''}--help'.`);
  return exitCodeOf(error);
}

await exit(await dispatch(process.argv.slice(2)).catch(fail));
