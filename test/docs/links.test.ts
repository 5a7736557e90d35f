import assert from 'node:assert/strict';
import { existsSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { test } from 'node:test';
import { pages, readPage, root } from '../support/pages.js';

const proseOf = (page) => readPage(page).replace(/^```.*?^```/gms, '');

/** The anchors that GitHub gives a page's headings. A repeated one is numbered. */
function anchorsOf(page) {
  const slugs = [...proseOf(page).matchAll(/^#+ (.*)/gm)].map(([, heading]) =>
    heading
      .toLowerCase()
      .replace(/[^\p{L}\p{N} _-]/gu, '')
      .replaceAll(' ', '-'),
  );
  return slugs.map((slug, index) => {
    const repeats = slugs.slice(0, index).filter((earlier) => earlier === slug).length;
    return repeats === 0 ? slug : `${slug}-${repeats}`;
  });
}

/** Each link within the repository, with the path from the root that it leads to. */
const linksOf = (page) =>
  [...proseOf(page).matchAll(/\]\((?!\w+:)(([^)#\s]*)(?:#([^)\s]*))?)\)/g)].map(([, link, file, anchor]) => ({
    name: `${page}: ${link}`,
    path: file === '' ? page : join(dirname(page), file),
    anchor,
  }));

test('every link of the manual leads to a file, and to a heading if it names one', () => {
  const links = pages.flatMap(linksOf);
  assert.ok(links.some(({ anchor }) => anchor));
  const resolves = ({ path, anchor }) => existsSync(join(root, path)) && (!anchor || anchorsOf(path).includes(anchor));
  assert.deepEqual(
    links.filter((link) => !resolves(link)).map(({ name }) => name),
    [],
  );
});

test('every path of the repository that the manual names exists', () => {
  const missing = pages.flatMap((page) =>
    [...proseOf(page).matchAll(/`((?:libs|services|test|charts|tilt|\.scripts|\.ci)\/[\w./-]*)`/g)]
      .filter(([, path]) => !existsSync(join(root, path)))
      .map(([, path]) => `${page}: ${path}`),
  );
  assert.deepEqual(missing, []);
});

test('the README links to every page', () => {
  const linked = ['README.md', ...linksOf('README.md').map(({ path }) => path)];
  assert.deepEqual(
    pages.filter((page) => !linked.includes(page)),
    [],
  );
});
