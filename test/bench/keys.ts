import { seededRandom } from '../support/random.js';

export const distributions = ['uniform', 'skewed'] as const;
export type Distribution = (typeof distributions)[number];

/** The factor is a prime, so this permutes the keys below `count`. */
const scatter = (rank: number, count: number) => (rank * 7_368_787) % count;

/** Every key below `count` once, out of order. */
export const everyKey = (count: number) => new Uint32Array(count).map((_, rank) => scatter(rank, count));

export function drawKeys(distribution: Distribution, count: number, draws: number, seed = 1): Uint32Array {
  if (distribution === 'skewed') return skewedKeys(count, draws, seed);
  const random = seededRandom(seed);
  return new Uint32Array(draws).map(() => random.below(count));
}

/**
 * Draws keys below `count` with Zipf's law at exponent 0.99, by inverting its continuous form. Ranks are scattered
 * over the key space, so that hot keys are not neighbours.
 */
function skewedKeys(count: number, draws: number, seed: number): Uint32Array {
  const random = seededRandom(seed);
  const power = 1 - 0.99;
  const span = (count + 1) ** power - 1;
  return new Uint32Array(draws).map(() => {
    const rank = Math.floor((1 + span * random.fraction()) ** (1 / power)) - 1;
    return scatter(rank, count);
  });
}
