// What Nexmark's queries give, worked out with plain arrays. Times are milliseconds.
import { channels, kinds, labelCount, labelOf } from '../support/nexmark.js';

const groups = (rows, keyOf) => {
  const all = new Map();
  for (const row of rows) all.set(String(keyOf(row)), [...(all.get(String(keyOf(row))) ?? []), row]);
  return [...all.values()];
};
const sorted = (rows, rank) => rows.toSorted((left, right) => rank(left) - rank(right));
const sum = (values) => values.reduce((total, value) => total + value, 0);
const mean = (values) => Math.floor(sum(values) / values.length);
const pricesOf = (bids) => bids.map(({ price }) => price);
const floor = (ms: number, size: number) => ms - (ms % size);
const [dayOf, minuteOf] = [
  [0, 10],
  [11, 16],
].map((range) => (bid) => new Date(bid.happened).toISOString().slice(...range));
const euros = ({ price }) => (price * 908) / 1000;
const bandOf = ({ price }) => Number(price >= 10_000) + Number(price >= 1_000_000);
const banded = (bids, count) =>
  [bids, ...[0, 1, 2].map((band) => bids.filter((bid) => bandOf(bid) === band))].map(count);
const report = (bids) =>
  [(bid) => bid, (bid) => bid.bidder, (bid) => bid.lot].flatMap((of) =>
    banded(bids, (some) => new Set(some.map(of)).size),
  );
const pick = (row, names: string) => names.split(' ').map((name) => row[name]);
const wholeBid = (bid) => pick(bid, 'lot bidder price channel url happened padding');

function sessionsOf(bids) {
  const sessions = [];
  for (const bid of sorted(bids, ({ happened }) => happened)) {
    if (bid.happened - sessions.at(-1)?.at(-1).happened <= 10_000) sessions.at(-1).push(bid);
    else sessions.push([bid]);
  }
  return sessions;
}

/** The rows of each query. Those of the query on processing time are added up for each bidder. */
export function plainNexmark(events) {
  const [people, auctions, bids] = Object.values(kinds).map((kind) => events.filter((event) => event.kind === kind));
  const byLot = groups(bids, ({ lot }) => lot);
  const won = auctions.flatMap((auction) => {
    const valid = bids.filter(
      ({ lot, happened }) => lot === auction.id && happened >= auction.happened && happened <= auction.closes,
    );
    return valid.length > 0 ? { auction, bid: sorted(valid, ({ price }) => -price)[0] } : [];
  });
  const hops = groups(
    bids.flatMap(({ lot, happened }) =>
      [0, 1, 2, 3, 4].map((back) => ({ lot, start: floor(happened, 2000) - 2000 * back })),
    ),
    ({ start }) => start,
  );
  const sameTen = (left, right) => floor(left.happened, 10_000) === floor(right.happened, 10_000);
  const partOfDay = (hour: number) =>
    hour >= 8 && hour <= 18 ? 'day' : hour === 7 || hour === 19 ? 'twilight' : 'night';
  const codeOf = ({ channel, url }) =>
    channels.includes(channel) ? String(channels.indexOf(channel)) : new URL(url).searchParams.get('channel_id');
  return [
    bids.map((bid) => pick(bid, 'lot bidder price happened padding')),
    bids.map((bid) => [bid.lot, bid.bidder, euros(bid), bid.happened, bid.padding]),
    bids.filter(({ lot }) => lot % 123 === 0).map((bid) => pick(bid, 'lot price')),
    people
      .filter(({ region }) => ['CA', 'ID', 'OR'].includes(region))
      .flatMap((person) =>
        auctions
          .filter(({ seller, category }) => seller === person.id && category === 10)
          .map(({ id }) => [...pick(person, 'name city region'), id]),
      ),
    groups(won, ({ auction }) => auction.category).map((some) => [
      some[0].auction.category,
      mean(some.map(({ bid }) => bid.price)),
    ]),
    hops.flatMap((window) => {
      const counts = groups(window, ({ lot }) => lot).map((some) => [some[0].lot, some.length]);
      return counts.filter(([, count]) => counts.every(([, other]) => other <= count));
    }),
    groups(won, ({ auction }) => auction.seller).flatMap((sales) => {
      const prices = pricesOf(
        sorted(
          sales.map(({ bid }) => bid),
          ({ happened }) => happened,
        ),
      );
      return prices.map((_, index) => [
        sales[0].auction.seller,
        mean(prices.slice(Math.max(0, index - 10), index + 1)),
      ]);
    }),
    groups(bids, ({ happened }) => floor(happened, 10_000)).flatMap((window) => {
      const [start, best] = [floor(window[0].happened, 10_000), Math.max(...pricesOf(window))];
      const highest = bids.filter(
        ({ price, happened }) => price === best && happened >= start && happened <= start + 10_000,
      );
      return highest.map((bid) => pick(bid, 'lot price bidder happened padding'));
    }),
    people
      .filter((person) => auctions.some((auction) => auction.seller === person.id && sameTen(auction, person)))
      .map(({ id, name, happened }) => [id, name, floor(happened, 10_000)]),
    won.map(({ auction, bid }) => [
      ...pick(auction, 'id name blurb opening reserve happened closes seller category padding'),
      ...pick(bid, 'bidder price happened padding'),
    ]),
    bids.map((bid) => [...pick(bid, 'lot bidder price happened padding'), dayOf(bid), minuteOf(bid)]),
    groups(bids, ({ bidder }) => bidder)
      .flatMap(sessionsOf)
      .map((some) => [some[0].bidder, some.length, some[0].happened, some.at(-1).happened + 10_000]),
    groups(bids, ({ bidder }) => bidder).map((some) => [some[0].bidder, some.length]),
    bids.map((bid) => [...pick(bid, 'lot bidder price happened'), labelOf(bid.lot % labelCount)]),
    bids
      .filter((bid) => euros(bid) > 1_000_000 && euros(bid) < 50_000_000)
      .map((bid) => {
        const { lot, bidder, happened, padding } = bid;
        return [
          lot,
          bidder,
          euros(bid),
          partOfDay(new Date(happened).getUTCHours()),
          happened,
          padding,
          padding.split('c').length - 1,
        ];
      }),
    groups(bids, dayOf).map((some) => [dayOf(some[0]), ...report(some)]),
    groups(bids, (bid) => [bid.channel, dayOf(bid)]).map((some) => [
      some[0].channel,
      dayOf(some[0]),
      some.map(minuteOf).sort().at(-1),
      ...report(some),
    ]),
    byLot.map((some) => {
      const prices = pricesOf(some);
      const counts = banded(some, ({ length }) => length);
      return [
        some[0].lot,
        dayOf(some[0]),
        ...counts,
        Math.min(...prices),
        Math.max(...prices),
        mean(prices),
        sum(prices),
      ];
    }),
    groups(bids, ({ bidder, lot }) => [bidder, lot]).map((some) =>
      wholeBid(sorted(some, ({ happened }) => happened).at(-1)),
    ),
    byLot.flatMap((some) =>
      sorted(some, ({ price }) => -price)
        .slice(0, 10)
        .map((bid, index) => [...wholeBid(bid), index + 1]),
    ),
    auctions
      .filter(({ category }) => category === 10)
      .flatMap((auction) => {
        const own = pick(auction, 'name blurb opening reserve happened closes seller category padding');
        return bids.filter(({ lot }) => lot === auction.id).map((bid) => [...wholeBid(bid), ...own]);
      }),
    bids.filter((bid) => codeOf(bid) !== null).map((bid) => [...pick(bid, 'lot bidder price channel'), codeOf(bid)]),
    bids.map((bid) => [...pick(bid, 'lot bidder price channel'), ...new URL(bid.url).pathname.split('/').slice(1, 4)]),
  ];
}
