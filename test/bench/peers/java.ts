import { execFile } from 'node:child_process';
import { createHash } from 'node:crypto';
import { existsSync, mkdirSync, readFileSync, renameSync, rmSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { toolDir } from '../../support/go.js';
import { tempDir } from '../../support/temp-dir.js';

const source = (name: string) => fileURLToPath(new URL(`java/${name}`, import.meta.url));
const pom = readFileSync(source('pom.xml'), 'utf8');

/** The profiles of pom.xml, and the drivers that are compiled against each. */
const drivers = {
  server: [],
  client: ['Commands.java', 'Rows.java', 'FlussDriver.java'],
  flink: ['Commands.java', 'FlinkDriver.java', 'RecordCounts.java'],
};

export type Profile = keyof typeof drivers;

export const versionOf = (peer: 'fluss' | 'flink') => new RegExp(`<${peer}.version>(.*?)<`).exec(pom)[1];

/** Builds a directory of the cache once for each content of `inputs`. One that was cut short does not count. */
async function cached(name: string, inputs: string[], build: (directory: string) => [string, ...string[]]) {
  const hash = createHash('sha256');
  for (const input of inputs) hash.update(readFileSync(source(input)));
  const directory = toolDir(`bench-${name}-${hash.digest('hex').slice(0, 12)}`);
  if (existsSync(directory)) return directory;
  const partial = `${directory}.${process.pid}`;
  const [program, ...args] = build(partial);
  console.error(`Preparing ${name} with ${program}; this happens once`);
  mkdirSync(partial, { recursive: true });
  try {
    await promisify(execFile)(program, args);
    // Another run may have finished the same first.
    if (!existsSync(directory)) renameSync(partial, directory);
  } catch (error) {
    const reason = error.code === 'ENOENT' ? 'it needs Maven and a JDK, 17 or newer' : error.stdout || error.message;
    throw new Error(`${name} could not be installed: ${reason}`);
  } finally {
    rmSync(partial, { recursive: true, force: true });
  }
  return directory;
}

/** Installs a profile's packages from Maven Central, compiles its drivers, and returns the class path. */
export async function install(profile: Profile): Promise<string> {
  const goal = ['-B', '-q', '-f', source('pom.xml'), '-P', profile, 'dependency:copy-dependencies'];
  const fetch = (to: string): [string, ...string[]] => ['mvn', ...goal, `-DoutputDirectory=${to}`];
  const jars = join(await cached(`${profile}-packages`, ['pom.xml'], fetch), '*');
  const files = drivers[profile];
  if (files.length === 0) return jars;
  const compile = (to: string): [string, ...string[]] => [
    'javac',
    '-proc:none',
    '-cp',
    jars,
    '-d',
    to,
    ...files.map(source),
  ];
  return [await cached(`${profile}-driver`, ['pom.xml', ...files], compile), source('resources'), jars].join(delimiter);
}

/** A server's heap starts small and may grow to `heap`, so that its memory is what it needed, not what it was allowed. */
export async function javaArgs(profile: Profile, heap: string, main: string, ...args: string[]): Promise<string[]> {
  const opened = ['nio', 'lang', 'util'].map((name) => `--add-opens=java.base/java.${name}=ALL-UNNAMED`);
  const properties = [`-Djava.io.tmpdir=${tempDir()}`, '-Dorg.slf4j.simpleLogger.defaultLogLevel=warn'];
  const start = profile === 'client' ? '512m' : '64m';
  return [`-Xms${start}`, `-Xmx${heap}`, ...opened, ...properties, '-cp', await install(profile), main, ...args];
}
