/*
 * The Nexmark benchmark: an auction site's people, auctions and bids, and 23 queries on them. The proportions and the
 * queries follow the descriptions at https://github.com/nexmark/nexmark. The SQL runs in Millrace and in Flink alike.
 */
import { seededRandom } from './random.js';

/** One table holds all three kinds of event, so that they are in one order. */
export const eventColumns = Object.entries({
  kind: 'INT',
  happened: 'TIMESTAMP(3)',
  id: 'BIGINT',
  name: 'STRING',
  email: 'STRING',
  card: 'STRING',
  city: 'STRING',
  region: 'STRING',
  blurb: 'STRING',
  opening: 'BIGINT',
  reserve: 'BIGINT',
  closes: 'TIMESTAMP(3)',
  seller: 'BIGINT',
  category: 'BIGINT',
  lot: 'BIGINT',
  bidder: 'BIGINT',
  price: 'BIGINT',
  channel: 'STRING',
  url: 'STRING',
  padding: 'STRING',
}).map(([name, type]) => ({ name, type }));

export const watermark = "WATERMARK FOR happened AS happened - INTERVAL '4' SECOND";
export const kinds = { person: 0, auction: 1, bid: 2 };
export const startMs = Date.UTC(2031, 4, 6, 7, 59);

export const viewsOf = (table: string) => ({
  people: `SELECT id, name, email, card, city, region, happened, padding FROM ${table} WHERE kind = ${kinds.person}`,
  auctions: `SELECT id, name, blurb, opening, reserve, happened, closes, seller, category, padding FROM ${table} WHERE kind = ${kinds.auction}`,
  bids: `SELECT lot, bidder, price, channel, url, happened, padding FROM ${table} WHERE kind = ${kinds.bid}`,
  timed_bids: 'SELECT *, PROCTIME() AS arrived FROM bids',
});

export const labelCount = 10_000;
export const labelOf = (slot: number) => `label ${slot}`;
export const channels = ['apple', 'google', 'facebook', 'baidu'];

/** Of every 50 events, one is a person, three are auctions and the rest bids. Times are milliseconds, and up to 2 s out of order. */
export function* nexmarkEvents(count: number, perSecond: number) {
  const random = seededRandom(16);
  const letters = Array.from({ length: 65_536 }, () => String.fromCharCode(97 + random.below(26))).join('');
  const text = (length: number) => letters.substr(random.below(letters.length - length), length);
  const price = (number: number) => Math.floor(10 ** (random.below(6_000_000) / 1e6)) * 100 + (number % 97);
  /** One of the newest ids, or else the hot one, which changes with every hundredth. */
  const recent = (newest: number, among: number, hotChance: number) =>
    1000 + (random.chance(hotChance) ? newest - (newest % 100) : newest - random.below(Math.min(newest + 1, among)));
  for (let number = 0; number < count; number++) {
    const [round, place] = [Math.floor(number / 50), number % 50];
    const behind = place > 3 && random.chance(0.1) ? 1 + 100 * random.below(20) + random.below(9) : 0;
    const happened = startMs + Math.floor((number * 1000) / perSecond) - behind;
    if (place === 0) {
      const region = random.pick(['AZ', 'CA', 'ID', 'OR', 'WA', 'WY']);
      const person = { id: 1000 + round, name: text(12), email: text(16), card: text(19), city: text(8), region };
      yield { kind: kinds.person, happened, ...person, padding: text(130) };
    } else if (place <= 3) {
      const [opening, closes] = [price(number), happened + 1 + Math.floor((random.below(3300) * 1000) / perSecond)];
      const terms = { opening, reserve: opening + price(number), closes, category: 10 + random.below(5) };
      const auction = {
        id: 999 + 3 * round + place,
        name: text(14),
        blurb: text(60),
        seller: recent(round, 1000, 0.75),
      };
      yield { kind: kinds.auction, happened, ...auction, ...terms, padding: text(380) };
    } else {
      const [isKnown, other] = [random.chance(0.5), random.below(10_000)];
      const query = !isKnown && random.chance(0.9) ? `&channel_id=${other}` : '';
      const url = `https://auctions.example/${text(5)}/${text(5)}/${text(5)}/item?page=1${query}`;
      const bid = { lot: recent(3 * round + 2, 100, 0.5), bidder: recent(round, 1000, 0.75), price: price(number) };
      yield {
        kind: kinds.bid,
        happened,
        ...bid,
        channel: isKnown ? random.pick(channels) : `channel-${other}`,
        url,
        padding: text(68),
      };
    }
  }
}

const ten = "INTERVAL '10' SECOND";
const tens = (view: string, column = 'happened') => `TABLE(TUMBLE(TABLE ${view}, DESCRIPTOR(${column}), ${ten}))`;
const hopCounts = `SELECT window_start, window_end, lot, COUNT(*) AS n
  FROM TABLE(HOP(TABLE bids, DESCRIPTOR(happened), INTERVAL '2' SECOND, ${ten})) GROUP BY window_start, window_end, lot`;
const inTime = 'auctions a JOIN bids b ON b.lot = a.id AND b.happened >= a.happened AND b.happened <= a.closes';
const firstOf = (count: number, rows: string, partition: string, order: string, columns: string) =>
  `SELECT ${columns} FROM (SELECT *, ROW_NUMBER() OVER (PARTITION BY ${partition} ORDER BY ${order}) AS place FROM ${rows}) WHERE place <= ${count}`;
const day = "DATE_FORMAT(happened, 'yyyy-MM-dd')";
const bands = ['price < 10000', 'price >= 10000 AND price < 1000000', 'price >= 1000000'];
const banded = (call: string) => [call, ...bands.map((band) => `${call} FILTER (WHERE ${band})`)].join(', ');
const report = ['COUNT(*)', 'COUNT(DISTINCT bidder)', 'COUNT(DISTINCT lot)'].map(banded).join(', ');
const wholeBid = 'lot, bidder, price, channel, url, happened, padding';
const channelId = "REGEXP_EXTRACT(url, '[?&]channel_id=([^&]*)', 1)";

/** By their numbers. `labels` is a table of `slot` and `label`, and `letter_count` a user's function. */
export const nexmarkQueries = [
  'SELECT lot, bidder, price, happened, padding FROM bids',
  'SELECT lot, bidder, price * 0.908, happened, padding FROM bids',
  'SELECT lot, price FROM bids WHERE lot % 123 = 0',
  `SELECT p.name, p.city, p.region, a.id FROM people p JOIN auctions a ON p.id = a.seller
   WHERE p.region IN ('CA', 'ID', 'OR') AND a.category = 10`,
  `SELECT category, AVG(best) FROM (SELECT a.category, MAX(b.price) AS best FROM ${inTime} GROUP BY a.category, a.id) GROUP BY category`,
  `WITH counts AS (${hopCounts}) SELECT c.lot, c.n FROM counts c
   JOIN (SELECT window_start, window_end, MAX(n) AS most FROM counts GROUP BY window_start, window_end) m
   ON m.window_start = c.window_start AND m.window_end = c.window_end WHERE c.n >= m.most`,
  `SELECT seller, AVG(price) OVER (PARTITION BY seller ORDER BY happened ROWS BETWEEN 10 PRECEDING AND CURRENT ROW)
   FROM (${firstOf(1, `(SELECT a.id, a.seller, b.price, b.happened FROM ${inTime})`, 'id', 'price DESC', 'seller, price, happened')})`,
  `SELECT b.lot, b.price, b.bidder, b.happened, b.padding
   FROM (SELECT window_end, MAX(price) AS best FROM ${tens('bids')} GROUP BY window_start, window_end) w
   JOIN bids b ON b.price = w.best AND b.happened >= w.window_end - ${ten} AND b.happened <= w.window_end`,
  `SELECT p.id, p.name, p.window_start
   FROM (SELECT window_start, window_end, id, name FROM ${tens('people')} GROUP BY window_start, window_end, id, name) p
   JOIN (SELECT window_start, window_end, seller FROM ${tens('auctions')} GROUP BY window_start, window_end, seller) s
   ON s.window_start = p.window_start AND s.window_end = p.window_end AND s.seller = p.id`,
  firstOf(
    1,
    `(SELECT a.*, b.bidder, b.price, b.happened AS bid_time, b.padding AS bid_padding FROM ${inTime})`,
    'id',
    'price DESC, bid_time',
    'id, name, blurb, opening, reserve, happened, closes, seller, category, padding, bidder, price, bid_time, bid_padding',
  ),
  `SELECT lot, bidder, price, happened, padding, ${day}, DATE_FORMAT(happened, 'HH:mm') FROM bids`,
  `SELECT bidder, COUNT(*), SESSION_START(happened, ${ten}), SESSION_END(happened, ${ten}) FROM bids GROUP BY SESSION(happened, ${ten}), bidder`,
  `SELECT bidder, COUNT(*), window_start, window_end FROM ${tens('timed_bids', 'arrived')} GROUP BY window_start, window_end, bidder`,
  `SELECT b.lot, b.bidder, b.price, b.happened, l.label FROM timed_bids b
   JOIN labels FOR SYSTEM_TIME AS OF b.arrived AS l ON l.slot = MOD(b.lot, ${labelCount})`,
  `SELECT lot, bidder, euros, CASE WHEN HOUR(happened) BETWEEN 8 AND 18 THEN 'day' WHEN HOUR(happened) IN (7, 19) THEN 'twilight' ELSE 'night' END,
   happened, padding, letter_count(padding, 'c') FROM (SELECT *, price * 0.908 AS euros FROM bids) WHERE euros > 1000000 AND euros < 50000000`,
  `SELECT ${day}, ${report} FROM bids GROUP BY ${day}`,
  `SELECT channel, ${day}, MAX(DATE_FORMAT(happened, 'HH:mm')), ${report} FROM bids GROUP BY channel, ${day}`,
  `SELECT lot, ${day}, ${banded('COUNT(*)')}, MIN(price), MAX(price), AVG(price), SUM(price) FROM bids GROUP BY lot, ${day}`,
  firstOf(1, 'bids', 'bidder, lot', 'happened DESC', wholeBid),
  firstOf(10, 'bids', 'lot', 'price DESC', `${wholeBid}, place`),
  `SELECT b.*, a.name, a.blurb, a.opening, a.reserve, a.happened, a.closes, a.seller, a.category, a.padding
   FROM auctions a JOIN bids b ON a.id = b.lot AND a.category = 10`,
  `SELECT * FROM (SELECT lot, bidder, price, channel,
   CASE LOWER(channel) ${channels.map((name, index) => `WHEN '${name}' THEN '${index}'`).join(' ')} ELSE ${channelId} END AS code FROM bids)
   WHERE code IS NOT NULL`,
  `SELECT lot, bidder, price, channel, ${[3, 4, 5].map((index) => `SPLIT_INDEX(url, '/', ${index})`)} FROM bids`,
];

/** The numbers of the queries whose state the watermark bounds. */
export const windowedQueries = [5, 7, 8, 11, 12];

/** The module of `letter_count`. */
export const letterCountSource = `export const returns = 'BIGINT';

export default function letter_count(text, letter) {
  let count = 0;
  for (let at = text.indexOf(letter); at >= 0; at = text.indexOf(letter, at + 1)) count++;
  return count;
}
`;
