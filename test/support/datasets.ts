import { fileURLToPath } from 'node:url';

/** The path of one of the public data files in vega-datasets. */
export const dataset = (name: string): string =>
  fileURLToPath(new URL(`../../node_modules/vega-datasets/data/${name}`, import.meta.url));
