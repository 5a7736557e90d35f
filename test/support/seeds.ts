import { randomInt } from 'node:crypto';

/**
 * The seeds of a generator's rounds. `npm test` runs the `fixed` ones. A long run, which `.scripts/long-run.js` starts,
 * has as many rounds as it asks for, from a fresh seed or from the one that it replays.
 */
export function seedsOf(fixed: readonly number[]): number[] {
  const { MILLRACE_ROUNDS: rounds, MILLRACE_SEED: seed } = process.env;
  if (rounds === undefined) return [...fixed];
  const first = seed === undefined ? randomInt(1e9) : Number(seed);
  console.log(`To run this again, add: -- --seed ${first} --rounds ${rounds}`);
  return Array.from({ length: Number(rounds) }, (_, round) => first + round);
}
