import assert from 'node:assert/strict';
import { readFileSync, writeFileSync } from 'node:fs';

/** The formatter pads tables. */
export const linesOf = (text: string) =>
  text
    .replace(/-{3,}/g, '---')
    .replace(/ *\| */g, '|')
    .trimEnd()
    .split('\n');

/** Asserts that a page of docs/ says what its generator does. MILLRACE_UPDATE_DOCS=1 rewrites it first. */
export function assertPageIsCurrent(name: string, generate: (old: string) => string): void {
  const page = new URL(`../../docs/${name}`, import.meta.url);
  const generated = generate(readFileSync(page, 'utf8'));
  if (process.env.MILLRACE_UPDATE_DOCS) writeFileSync(page, generated);
  const [found, wanted] = [readFileSync(page, 'utf8'), generated].map(linesOf);
  const at = wanted.findIndex((line, index) => line !== found[index]);
  const remedy = 'run this test with MILLRACE_UPDATE_DOCS=1, then `npm run format`';
  assert.ok(at < 0 && found.length === wanted.length, `docs/${name} is stale at ${wanted.at(at)}; ${remedy}`);
}
