// `npm run test:paimon-java`. It needs Maven and a JDK, 17 or newer.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { tempDir } from '../../support/temp-dir.js';
import { beside, run, testReader } from './cases.js';

async function javaCommand(): Promise<string[]> {
  const listing = join(tempDir(), 'class-path');
  await run('mvn', ['-B', '-q', '-f', beside('pom.xml'), 'dependency:build-classpath', `-Dmdep.outputFile=${listing}`]);
  return ['java', '-cp', readFileSync(listing, 'utf8'), beside('Read.java')];
}

test("Paimon's Java reader reads our tables", (t) => testReader(t, javaCommand()));
