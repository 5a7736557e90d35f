import { createHash } from 'node:crypto';
import { readdir, readFile } from 'node:fs/promises';

/** A file of the console. None holds any of the cluster's data. */
export interface Asset {
  readonly path: string;
  read(): Promise<{ type: string; body: string | Uint8Array; headers: Record<string, string> }>;
}

const libraries = ['preact', 'preact/hooks', 'preact/jsx-runtime'];
const libraryPath = (name: string): string => `/console/lib/${name}.js`;
const importMap = JSON.stringify({ imports: Object.fromEntries(libraries.map((name) => [name, libraryPath(name)])) });

const policy = [
  "default-src 'none'",
  `script-src 'self' 'sha256-${createHash('sha256').update(importMap).digest('base64')}'`,
  "style-src 'self'",
  "img-src 'self'",
  "connect-src 'self'",
  "base-uri 'none'",
  "form-action 'none'",
  "frame-ancestors 'none'",
  "require-trusted-types-for 'script'",
  "trusted-types 'none'",
];

const headers = {
  'Content-Security-Policy': policy.join('; '),
  'Cross-Origin-Opener-Policy': 'same-origin',
  'Cross-Origin-Resource-Policy': 'same-origin',
  'Referrer-Policy': 'same-origin',
};

const page = `<!doctype html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>Millrace</title>
<link rel="icon" href="/console/icon.svg">
<link rel="stylesheet" href="/console/frame.css">
<link rel="stylesheet" href="/console/parts.css">
<link rel="stylesheet" href="/console/figures.css">
<script type="importmap">${importMap}</script>
<script type="module" src="/console/main.js"></script>
</head>
<body><noscript>The Millrace console needs JavaScript.</noscript></body>
</html>
`;

const types = new Map([
  ['js', 'text/javascript; charset=utf-8'],
  ['css', 'text/css; charset=utf-8'],
  ['svg', 'image/svg+xml'],
]);

/** Every path is listed here, so no part of a request ever names a file. */
export async function consoleAssets(): Promise<Asset[]> {
  const files = libraries.map((name) => ({ path: libraryPath(name), url: new URL(import.meta.resolve(name)) }));
  for (const directory of ['../assets/', '../dist/browser/'].map((path) => new URL(path, import.meta.url))) {
    for (const name of await readdir(directory, { recursive: true }))
      files.push({ path: `/console/${name}`, url: new URL(name, directory) });
  }
  const assets: Asset[] = [
    { path: '/', read: async () => ({ type: 'text/html; charset=utf-8', body: page, headers }) },
  ];
  for (const { path, url } of files) {
    const type = types.get(path.slice(path.lastIndexOf('.') + 1));
    if (type) assets.push({ path, read: async () => ({ type, body: await readFile(url), headers }) });
  }
  return assets;
}
