import { readFile } from 'node:fs/promises';
import { fileURLToPath } from 'node:url';

export const database = 'shop';

/** The source tables, and then the scenarios. Running one again changes nothing. */
export const setupScripts: readonly string[] = [
  'shop',
  'attribution',
  'shop-stats',
  'forecast',
  'canary',
  'unique-visitors',
  'order-details',
  'last-order',
  'rolling-totals',
];

/** The node that runs the scenarios needs this as its functions directory. */
export const demoFunctionsDir: string = fileURLToPath(new URL('../functions', import.meta.url));

export function scriptPath(name: string): string {
  return fileURLToPath(new URL(`../sql/${name}.sql`, import.meta.url));
}

export function readScript(name: string): Promise<string> {
  return readFile(scriptPath(name), 'utf8');
}
