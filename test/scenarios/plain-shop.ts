// The scenarios again, in plain JavaScript over the generated events. Rows come out as the SDK gives them.

const keys = { visits: 'visit_id', orders: 'order_id', refunds: 'refund_id', deliveries: 'order_id' };

/** What the source tables hold after the events. */
export function replay(events) {
  const tables = Object.fromEntries(
    ['impressions', 'basket_adds', 'app_log', ...Object.keys(keys)].map((name) => [name, new Map()]),
  );
  for (const [index, { table, row, isDelete }] of events.entries()) {
    const key = keys[table] ? row[keys[table]] : index;
    if (isDelete) tables[table].delete(key);
    else tables[table].set(key, row);
  }
  return Object.fromEntries(Object.entries(tables).map(([name, rows]) => [name, [...rows.values()]]));
}

export const millis = (time) => Date.parse(`${time.replace(' ', 'T')}Z`);
const minuteOf = (time) => `${time.slice(0, 16)}:00`;
const hourOf = (time) => `${time.slice(0, 13)}:00:00`;
const sum = (numbers) => numbers.reduce((total, number) => total + number, 0);
const moneyOf = (rows) => (sum(rows.map(({ amount }) => Math.round(amount * 100))) / 100).toFixed(2);
const countOf = (rows) => BigInt(rows.length);
const latest = (rows, time, id) => rows.toSorted((a, b) => millis(b[time]) - millis(a[time]) || b[id] - a[id])[0];

/** `[key, rows]` for each different array that `keyOf` gives. */
function groups(rows, keyOf) {
  const found = new Map();
  for (const row of rows) {
    const key = keyOf(row);
    if (!found.has(key.join())) found.set(key.join(), [key, []]);
    found.get(key.join())[1].push(row);
  }
  return [...found.values()];
}

function creditedVisit(order, visits) {
  const candidates = visits.filter(({ shopper, shop, visited_at }) => {
    if (shopper !== order.shopper || shop !== order.shop) return false;
    const before = millis(order.ordered_at) - millis(visited_at);
    return before >= 0 && before <= 30 * 60_000;
  });
  return latest(candidates, 'visited_at', 'visit_id');
}

export const attribution = ({ orders, visits }) =>
  orders.map((order) => {
    const visit = creditedVisit(order, visits);
    const credit = visit ? [BigInt(visit.visit_id), visit.source] : [null, null];
    return [order.shopper, BigInt(order.order_id), order.amount, ...credit];
  });

export function conversion({ orders, visits }) {
  const credited = new Set(orders.map((order) => creditedVisit(order, visits)));
  return groups(visits, (visit) => [minuteOf(visit.visited_at), visit.source]).map(([key, all]) => {
    const converted = all.filter((visit) => credited.has(visit));
    return [...key, countOf(all), countOf(converted), converted.length / all.length];
  });
}

/** With `slow_deliveries` last, if `deliveries` are given. */
export function shopStats({ impressions, visits, basket_adds, orders, refunds }, deliveries) {
  const columns = [
    [impressions, 'shown_at', countOf],
    [visits, 'visited_at', countOf],
    [basket_adds, 'added_at', countOf],
    [orders, 'ordered_at', countOf],
    [orders, 'ordered_at', moneyOf],
    [refunds, 'refunded_at', moneyOf],
    ...(deliveries ? [[deliveries.filter(({ minutes }) => minutes > 30), 'dispatched_at', countOf]] : []),
  ];
  const facts = columns.flatMap(([rows, time], column) => rows.map((row) => ({ ...row, at: row[time], column })));
  return groups(facts, ({ shop, at }) => [shop, hourOf(at)]).map(([key, own]) => [
    ...key,
    ...columns.map(([, , total], column) => total(own.filter((fact) => fact.column === column))),
  ]);
}

/** `curves` has the usual orders of each minute of a slot, by channel. */
export function forecast({ orders }, curves) {
  return groups(orders, (order) => [order.channel, minuteOf(order.ordered_at)]).map(([[channel, minute]]) => {
    const place = Number(minute.slice(14, 16)) % 15;
    const slot = `${minute.slice(0, 14)}${String(minute.slice(14, 16) - place).padStart(2, '0')}:00`;
    const soFar = orders.filter(
      (order) => order.channel === channel && order.ordered_at >= slot && minuteOf(order.ordered_at) <= minute,
    ).length;
    const past = sum(curves[channel].filter((_, index) => index <= place));
    const expected = soFar + ((soFar + 20) / (past + 20)) * (sum(curves[channel]) - past);
    return [channel, slot, minute, BigInt(soFar), Math.round(expected)];
  });
}

export function releaseHealth({ app_log }) {
  const cells = app_log.flatMap((row) =>
    [row.platform, 'all'].flatMap((platform) => [row.step, 'all'].map((step) => ({ ...row, platform, step }))),
  );
  return groups(cells, (row) => [minuteOf(row.logged_at), row.track, row.platform, row.step]).map(([key, rows]) => [
    ...key,
    countOf(rows),
    countOf(rows.filter(({ failed }) => failed)),
    BigInt(sum(rows.map(({ latency_ms }) => latency_ms))),
  ]);
}

export function canaryAlerts(tables) {
  return groups(releaseHealth(tables), ([minute, , platform, step]) => [minute, platform, step]).flatMap(
    ([key, rows]) => {
      const [canary, baseline] = ['canary', 'baseline'].map((track) => rows.find((row) => row[1] === track));
      if (!canary || !baseline) return [];
      const isAlert = canary[5] >= 3 && canary[5] * baseline[4] > 3n * baseline[5] * canary[4];
      return isAlert ? [[...key, canary[5], canary[4], baseline[5], baseline[4]]] : [];
    },
  );
}

export const uniqueVisitors = ({ impressions }, keyOf) =>
  groups(impressions, keyOf).map(([key, rows]) => [...key, BigInt(new Set(rows.map((row) => row.shopper)).size)]);

export const byMinute = ({ shown_at }) => [minuteOf(shown_at)];

export function orderDetails({ orders, deliveries, refunds }) {
  return groups([...orders, ...deliveries, ...refunds], (row) => [row.order_id]).map(([[id], rows]) => {
    const order = rows.find((row) => row.ordered_at);
    const delivery = rows.find((row) => row.courier);
    const nested = rows
      .filter((row) => row.refund_id)
      .map(({ refund_id, amount, reason }) => ({ refund_id: BigInt(refund_id), amount, reason }));
    const flat = [order?.shopper, order?.shop, order?.amount, order?.ordered_at, delivery?.courier, delivery?.minutes];
    return [BigInt(id), ...flat.map((value) => value ?? null), nested];
  });
}

export function lastKeptOrder({ orders, refunds }) {
  const refunded = new Set(refunds.map(({ order_id }) => order_id));
  const kept = orders.filter(({ order_id }) => !refunded.has(order_id));
  return groups(kept, ({ shopper, shop }) => [shopper, shop]).map(([key, rows]) => {
    const { order_id, ordered_at } = latest(rows, 'ordered_at', 'order_id');
    return [...key, BigInt(order_id), ordered_at];
  });
}

export function weeklySales({ orders }) {
  const dayOf = ({ ordered_at }) => Math.floor(millis(ordered_at) / 86_400_000);
  return groups(orders, ({ shop }) => [shop]).flatMap(([[shop], own]) => {
    const days = own.map(dayOf);
    const rows = [];
    for (let day = Math.min(...days); day < Math.max(...days) + 7; day++) {
      const week = own.filter((_, index) => days[index] <= day && days[index] > day - 7);
      const date = new Date(day * 86_400_000).toISOString().slice(0, 10);
      if (week.length > 0) rows.push([shop, date, countOf(week), moneyOf(week)]);
    }
    return rows;
  });
}
