// Renders the part of docs/cli.md that derives from the commands' tables of flags.
import { commands } from '../commands.js';
import { connectionFlags } from '../connection.js';
import { flagHelp, usageLine } from '../help.js';

export const referenceHeading = '## Reference\n';

const cell = (text: string): string => text.replaceAll('|', '\\|');

function flagTable(flags): string {
  const rows = flagHelp(flags).map(
    ({ spelling, meaning, variable }) =>
      `| \`${cell(spelling)}\` | ${variable ? `\`${variable}\`` : ''} | ${cell(meaning)} |`,
  );
  return ['| Flag | Variable | Meaning |', '|---|---|---|', ...rows].join('\n');
}

export async function reference(): Promise<string> {
  const sections = [];
  for (const { name, summary, load } of commands) {
    const { command } = await load();
    const isShared = ([key, flag]) => JSON.stringify(flag) === JSON.stringify(connectionFlags[key]);
    const entries = Object.entries(command.flags);
    const but = 'database' in command.flags ? '' : ', apart from `--database` and `--timeout-ms`';
    const shared = entries.some(isShared) ? ` It also takes the [connection flags](#connection-flags)${but}.` : '';
    const own = Object.fromEntries(entries.filter((entry) => !isShared(entry)));
    const examples = ['```sh', ...command.examples, '```'].join('\n');
    sections.push(`### ${name}`, `\`${usageLine(name, command)}\`: ${summary}.${shared}`, examples, flagTable(own));
  }
  return `${[referenceHeading.trim(), ...sections, '### Connection flags', flagTable(connectionFlags)].join('\n\n')}\n`;
}
