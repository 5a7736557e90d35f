import { shortened } from '@millrace/sql';
import type { Flow } from './flow.js';

/** One line for each step, with its inputs indented below it. */
export function describeFlow({ label, engine, inputs }: Flow, indent = ''): string[] {
  const below = inputs.flatMap((input) => describeFlow(input, label ? `${indent}  ` : indent));
  return label ? [`${indent}${shortened(label())} [${engine}]`, ...below] : below;
}
