export const returns = 'DECIMAL(6, 2)';

export default function postage(grams) {
  if (grams < 0) throw new Error('a parcel cannot weigh less than nothing');
  return grams === null ? null : (1 + grams / 200).toFixed(2);
}
