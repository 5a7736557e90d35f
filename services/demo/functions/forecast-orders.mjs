export const returns = 'INT';

/** Added to both sides of the pace, so that the first few orders of a slot do not swing the forecast. */
const steadying = 20;

const total = (numbers) => numbers.reduce((sum, number) => sum + number, 0);

/** The orders up to the end of `minute` (from 0), and the rest of the `usual` curve at the pace seen so far. */
export default function forecastOrders(soFar, minute, usual) {
  if (usual === null) return null;
  const elapsed = Number(minute) + 1;
  const pace = (Number(soFar) + steadying) / (total(usual.slice(0, elapsed)) + steadying);
  return Math.round(Number(soFar) + pace * total(usual.slice(elapsed)));
}
