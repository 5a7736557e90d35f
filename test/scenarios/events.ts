import { Traffic } from '../../services/demo/src/traffic.js';

const midnight = Math.floor(Date.now() / 86_400_000) * 86_400;
const at = (secondsAfterMidnight) =>
  new Date((midnight + secondsAfterMidnight) * 1000).toISOString().slice(0, 19).replace('T', ' ');
const write = (table, row) => ({ table, row, isDelete: false });
const remove = (table, row) => ({ table, row, isDelete: true });

const order = (shopper, order_id, second, shop = 'Crust') => ({
  shopper,
  order_id,
  shop,
  channel: 'app',
  amount: '10.00',
  ordered_at: at(second),
});
const visit = (shopper, visit_id, second) => ({
  shopper,
  visit_id,
  shop: 'Crust',
  source: 'feed',
  visited_at: at(second),
});
const refundOf = ({ shopper, order_id, shop }) => ({
  shopper,
  order_id,
  refund_id: order_id,
  shop,
  amount: '4.00',
  reason: 'damaged',
  refunded_at: at(60),
});

/** A year of orders, of which all but the first come to be refunded. */
export const regular = Array.from({ length: 36 }, (_, index) => order('regular', 100 + index, (index - 36) * 864_000));

/** What the generator never does, for each round. */
const rarities = [
  [
    ...regular.map((row) => write('orders', row)),
    write('visits', visit('just-in-time', 1, -1800)),
    write('visits', visit('too-early', 2, -1801)),
    write('visits', visit('mover', 3, -30)),
    write('orders', order('mover', 3, 0)),
    write('refunds', refundOf(order('hasty', 4, 0))),
  ],
  [
    write('orders', order('just-in-time', 1, 0)),
    write('orders', order('too-early', 2, 0)),
    ...regular.slice(18).map((row) => write('refunds', refundOf(row))),
  ],
  [write('orders', order('mover', 3, -3 * 86_400, 'Green Crate')), write('orders', order('hasty', 4, 0))],
  [...regular.slice(0, 18).map((row) => write('refunds', refundOf(row)))],
  [remove('refunds', refundOf(regular[0]))],
];

/** Five rounds of events: nine thin days, then the minutes around last midnight. Few shoppers, so that they return. */
export function eventRounds(seed) {
  const traffic = new Traffic(seed, 150);
  const generated = [
    [
      ...traffic.advance(midnight - 9 * 86_400, midnight - 300, 9001),
      ...traffic.advance(midnight - 300, midnight - 150),
    ],
    ...[-150, -50, 50, 150].map((from) => traffic.advance(midnight + from, midnight + from + 100)),
  ];
  return generated.map((events, round) => [...events, ...rarities[round]]);
}
