// Renders the part of docs/cli.md that derives from the commands' tables of flags.
import { commands } from '../commands.js';
import { connectionFlags } from '../connection.js';
import { flagHelp, usageLine } from '../help.js';
import { hostingFlags } from '../hosting.js';

export const referenceHeading = '## Reference\n';

const cell = (text: string): string => text.replaceAll('|', '\\|');

function flagTable(flags): string {
  const rows = flagHelp(flags).map(
    ({ spelling, meaning, variable }) =>
      `| \`${cell(spelling)}\` | ${variable ? `\`${variable}\`` : ''} | ${cell(meaning)} |`,
  );
  return ['| Flag | Variable | Meaning |', '|---|---|---|', ...rows].join('\n');
}

const isIn = (group, [key, flag]) => JSON.stringify(flag) === JSON.stringify(group[key]);

export async function reference(): Promise<string> {
  const sections = [referenceHeading.trim()];
  for (const { name, summary, load } of commands) {
    const { command } = await load();
    const { flags } = command;
    // `backup` and `restore` have one of the node flags, and list it as their own.
    const hasNodeFlags = Object.entries(hostingFlags).every((entry) => isIn(flags, entry));
    const hasConnectionFlags = Object.entries(flags).some((entry) => isIn(connectionFlags, entry));
    const but = 'database' in flags ? '' : ', apart from `--database` and `--timeout-ms`';
    const groups = [
      ...(hasNodeFlags ? ['the [node flags](#node-flags)'] : []),
      ...(hasConnectionFlags ? [`the [connection flags](#connection-flags)${but}`] : []),
    ];
    const shared = groups.length > 0 ? ` It also takes ${groups.join(' and ')}.` : '';
    const isShared = (entry) => isIn(connectionFlags, entry) || (hasNodeFlags && isIn(hostingFlags, entry));
    const own = Object.fromEntries(Object.entries(flags).filter((entry) => !isShared(entry)));
    const examples = ['```sh', ...command.examples, '```'].join('\n');
    sections.push(`### ${name}`, `\`${usageLine(name, command)}\`: ${summary}.${shared}`, examples, flagTable(own));
  }
  sections.push('### Node flags', flagTable(hostingFlags), '### Connection flags', flagTable(connectionFlags));
  return `${sections.join('\n\n')}\n`;
}
