/** Runs the manual's examples, and compares all that they print with what the page shows. docs/contributing.md has the rules. */
import assert from 'node:assert/strict';
import { connect } from '@millrace/client';
import { pages, readPage, root, runCommands } from './pages.js';
import { tempDir } from './temp-dir.js';

/** A line that starts with `comment` is output, and empty ones are not compared. `command` gets the other lines as $1. */
const languages = {
  sh: { comment: '#', command: 'eval "$1"' },
  sql: { comment: '--', command: 'npx millrace sql -- "$1"' },
  js: { comment: '//', command: '"$NODE" --input-type=module --eval "$1"' },
};

interface Example {
  readonly language: keyof typeof languages;
  readonly code: string[];
  readonly shown: string[];
}

function blocksOf(page: string): Example[] {
  return [...readPage(page).matchAll(/^```(\w+) example\n(.*?)\n```/gms)].map(([, language, text]) => {
    assert.ok(language in languages, `${page} has an example in ${language}, which cannot be run`);
    const output = new RegExp(`^${languages[language].comment}( |$)`);
    const lines = text.split('\n');
    const shown = lines.filter((line) => output.test(line)).map((line) => line.replace(output, ''));
    return { language, code: lines.filter((line) => !output.test(line)), shown: shown.filter(Boolean) };
  });
}

const showsError = ({ shown }: Example) => shown.some((line) => /^error [A-Z_]+: /.test(line));
const isSoundSql = (example?: Example) => example?.language === 'sql' && !showsError(example);

/** Neighbouring blocks of SQL become one script, which shares a session and saves starting a process for each. */
function examplesOf(page: string): Example[] {
  const examples: Example[] = [];
  for (const block of blocksOf(page)) {
    const last = examples.at(-1);
    if (isSoundSql(last) && isSoundSql(block)) {
      last.code.push(';', ...block.code);
      last.shown.push(...block.shown);
    } else examples.push(block);
  }
  return examples;
}

export const pagesWithExamples = (): string[] => pages.filter((page) => blocksOf(page).length > 0);

export const needsNatsCli = (page: string): boolean =>
  blocksOf(page).some(({ language, code }) => language === 'sh' && code.some((line) => /^nats /.test(line)));

/** `…` stands for text that differs from run to run. */
function isShownAs(line: string, shown = ''): boolean {
  const parts = shown.split('…').map((part) => part.replace(/[\\^$.*+?()[\]{}|]/g, '\\$&'));
  return new RegExp(`^${parts.join('.+')}$`).test(line);
}

async function check(example: Example, servers: string, directory: string): Promise<void> {
  const { language, shown } = example;
  const code = example.code.join('\n');
  // Only in the checkout does `import 'millrace'` resolve.
  const options = { cwd: language === 'js' ? root : directory, args: [code] };
  const { stdout, failed } = await runCommands(`exec 2>&1\n${languages[language].command}`, servers, options).then(
    (stdout) => ({ stdout, failed: false }),
    ({ stdout }) => ({ stdout, failed: true }),
  );
  const lines = stdout.split(/\r?\n/).filter(Boolean);
  const printed = lines.map((line, index) => (isShownAs(line, shown[index]) ? (shown[index] ?? line) : line));
  const pasteable = lines.map((line) => `${languages[language].comment} ${line}`).join('\n');
  assert.deepEqual(printed, shown, `${code}\n\nprints\n\n${pasteable}\n\nand not\n\n${shown.join('\n')}`);
  assert.equal(failed, showsError(example), `${code}\n\n${failed ? 'fails' : 'succeeds'} with\n\n${pasteable}`);
}

/** Runs a page's examples in order. Afterwards the database `default` is empty, and the page's own databases are gone. */
export async function checkExamples(page: string, servers: string): Promise<void> {
  const client = await connect({ servers });
  const names = async (sql: string) => (await client.sql(sql)).rows.map(([name]) => name);
  const databases = await names('SHOW DATABASES');
  const directory = tempDir();
  try {
    for (const example of examplesOf(page)) await check(example, servers, directory);
  } finally {
    const added = (await names('SHOW DATABASES')).filter((name) => !databases.includes(name));
    for (const name of added) await client.sql(`DROP DATABASE \`${name}\` CASCADE`);
    for (const name of await names('SHOW JOBS FROM `default`')) await client.sql(`STOP JOB '${name}'`);
    // Those that are left have no job: they are refreshed on a schedule.
    for (const name of await names('SHOW MATERIALIZED VIEWS')) await client.sql(`DROP MATERIALIZED VIEW \`${name}\``);
    for (const name of await names('SHOW VIEWS')) await client.sql(`DROP VIEW \`${name}\``);
    for (const name of await names('SHOW TABLES')) await client.sql(`DROP TABLE \`${name}\``);
    await client.close();
  }
}
