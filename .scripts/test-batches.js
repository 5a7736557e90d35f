/**
 * Which test files share a process. Loading a node's code and compiling its hot paths takes longer than most files'
 * tests do, so files run in batches. The batches follow from the names alone, and are the same on every machine.
 */
import { readFileSync } from 'node:fs';

/** A file with one of these words reads or changes what belongs to a whole process, and gets one of its own. */
const processWide = ['@millrace/telemetry', 'node:async_hooks', 'useAwsVariables', 'process.on(', 'mock.timers'];

/** The files under test/ start clusters, and take far longer than those beside the source. */
const batchFilesMax = { underTest: 6, besideSource: 12 };

export function needsOwnProcess(file) {
  if (!file.endsWith('.test.ts') || file.startsWith('test/interop/')) return true;
  const text = readFileSync(file, 'utf8');
  return processWide.some((word) => text.includes(word));
}

function split(files, sizeMax) {
  const count = Math.ceil(files.length / sizeMax);
  const startOf = (index) => Math.ceil((index * files.length) / count);
  return Array.from({ length: count }, (_, index) => files.slice(startOf(index), startOf(index + 1)));
}

/** The files of each process, with the long batches first, so that the short ones fill the end of the run. */
export function batchesOf(files) {
  const sorted = [...new Set(files)].sort();
  const shared = sorted.filter((file) => !needsOwnProcess(file));
  const underTest = shared.filter((file) => file.startsWith('test/'));
  const besideSource = shared.filter((file) => !file.startsWith('test/'));
  return [
    ...split(underTest, batchFilesMax.underTest),
    ...sorted.filter(needsOwnProcess).map((file) => [file]),
    ...split(besideSource, batchFilesMax.besideSource),
  ];
}
