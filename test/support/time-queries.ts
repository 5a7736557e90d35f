// Queries over event time, for the tests that compare jobs with batch. Each reads the `id` of every row that it uses.

/** The columns of `taps` and `exits`. Ids are unique in both together. */
export const timedColumns = "(id BIGINT, k INT, v INT, t TIMESTAMP(3), WATERMARK FOR t AS t - INTERVAL '3' SECOND)";

const seconds = (count: number) => `INTERVAL '${count}' SECOND`;
const windows = (name: string, lengths: number[], table = 'taps') =>
  `TABLE(${name}(TABLE ${table}, DESCRIPTOR(t), ${lengths.map(seconds)}))`;
const [tumble, hop, cumulate] = [windows('TUMBLE', [5]), windows('HOP', [2, 6]), windows('CUMULATE', [2, 8])];
const session = `TABLE(SESSION(TABLE taps PARTITION BY k, DESCRIPTOR(t), ${seconds(3)}))`;
const edges = 'window_start, window_end';
const totals = (from: string, calls = 'COUNT(*) AS n, SUM(id) AS s, MAX(v) AS m', where = '') =>
  `SELECT ${edges}, k, ${calls} FROM ${from} ${where} GROUP BY ${edges}, k`;
const over = (call: string, frame = '', order = 't, id') =>
  `SELECT id, ${call} OVER (PARTITION BY k ORDER BY ${order} ${frame}) AS r FROM taps`;
const near = (type: string, condition: string) =>
  `SELECT a.id AS x, b.id AS y FROM taps a ${type} JOIN exits b ON a.k = b.k AND ${condition}`;
const within = `b.t BETWEEN a.t - ${seconds(1)} AND a.t + ${seconds(4)}`;
const inWindows = (type: string, on = 'a.window_start = b.window_start AND a.window_end = b.window_end') =>
  `SELECT a.id AS x, b.id AS y FROM (SELECT * FROM ${tumble}) a ${type} JOIN (SELECT * FROM ${windows('TUMBLE', [5], 'exits')}) b
   ON a.k = b.k AND ${on}`;
const first = (count: number, from: string, partition: string, order: string, columns: string) =>
  `SELECT ${columns} FROM (SELECT *, ROW_NUMBER() OVER (PARTITION BY ${partition} ORDER BY ${order}) AS place FROM ${from}) WHERE place <= ${count}`;
const latestExits = `(SELECT id, k, t FROM (SELECT *, ROW_NUMBER() OVER (PARTITION BY k ORDER BY t DESC) AS place FROM exits) WHERE place = 1)`;

/** Their state is gone once the watermark has passed all rows. */
const forgetting = {
  tumble: totals(tumble),
  'tumble with distinct values': totals(tumble, 'COUNT(DISTINCT v) AS n, SUM(id) AS s'),
  'tumble in GROUP BY': `SELECT TUMBLE_END(t, ${seconds(4)}) AS e, SUM(id) AS s FROM taps GROUP BY TUMBLE(t, ${seconds(4)})`,
  hop: totals(hop),
  'hop with an offset': totals(windows('HOP', [3, 6, 1])),
  'hop with distinct values': totals(hop, 'COUNT(DISTINCT v) AS n, SUM(id) AS s'),
  'hop of an uneven size': totals(windows('HOP', [3, 7])),
  'hop in GROUP BY': `SELECT HOP_START(t, ${seconds(2)}, ${seconds(8)}) AS b, SUM(id) AS s FROM taps GROUP BY HOP(t, ${seconds(2)}, ${seconds(8)})`,
  cumulate: totals(cumulate),
  session: totals(session),
  'session in GROUP BY': `SELECT k, SESSION_END(t, ${seconds(2)}) AS e, SUM(id) AS s FROM taps GROUP BY k, SESSION(t, ${seconds(2)})`,
  'session with a filter': totals(session, 'SUM(id) AS s', 'WHERE v > 2'),
  'session rows': `SELECT id, ${edges} FROM ${session}`,
  'windows of windows': `SELECT window_end, SUM(s) AS s, MAX(n) AS m FROM TABLE(TUMBLE((SELECT window_time AS t, COUNT(*) AS n, SUM(id) AS s
    FROM ${windows('TUMBLE', [2])} GROUP BY ${edges}, window_time, k), DESCRIPTOR(t), ${seconds(6)})) GROUP BY ${edges}`,
  'windows of a union': `SELECT window_end, SUM(id) AS s FROM TABLE(TUMBLE((SELECT * FROM taps UNION ALL SELECT * FROM exits),
    DESCRIPTOR(t), ${seconds(5)})) GROUP BY ${edges}`,
  'window Top-N': first(2, hop, edges, 'v DESC, id', 'window_end, id, place'),
  'Top-N of window totals': first(1, `(${totals(tumble)})`, edges, 'n DESC, s, k', 'window_end, k, s'),
  'window deduplication': first(1, tumble, `${edges}, k`, 't DESC, id DESC', 'window_start, id'),
  'ranks in a window': `SELECT id, RANK() OVER (PARTITION BY ${edges} ORDER BY v DESC) AS r FROM ${tumble}`,
  'window join': inWindows('INNER'),
  'full window join': inWindows('FULL'),
  'left join on the window before': inWindows('LEFT', `a.window_start - ${seconds(5)} = b.window_start`),
  'right join on a computed window': `SELECT a.id AS x, b.id AS y FROM (SELECT * FROM ${tumble}) a RIGHT JOIN exits b
    ON a.k = b.k AND a.window_end = TUMBLE_END(b.t, ${seconds(5)})`,
  'sessions within a window': `SELECT d, ${edges}, SUM(id) AS s FROM SESSION((SELECT id, t, TUMBLE_START(t, ${seconds(12)}) AS d FROM taps)
    PARTITION BY d, DESCRIPTOR(t), ${seconds(1)}) GROUP BY d, ${edges}`,
  'hop with a filter on an edge': totals(hop, 'SUM(id) AS s', 'WHERE SECOND(window_start) <> 4'),
  'interval join': near('INNER', within),
  'left interval join': near('LEFT', `b.t > a.t AND b.t < a.t + ${seconds(3)} AND a.v <> b.v`),
  'right interval join': near('RIGHT', within),
  'full interval join': near('FULL', within),
  'windows of an interval join': `SELECT window_end, SUM(x + y) AS s FROM TABLE(TUMBLE((SELECT a.t, a.id AS x, b.id AS y
    FROM taps a JOIN exits b ON a.k = b.k AND ${within}), DESCRIPTOR(t), ${seconds(5)})) GROUP BY ${edges}`,
  'a range of time': over('SUM(id)', `RANGE BETWEEN ${seconds(4)} PRECEDING AND CURRENT ROW`, 't'),
  'the greatest in a range': over('MAX(v)', `RANGE BETWEEN ${seconds(6)} PRECEDING AND ${seconds(1)} PRECEDING`, 't'),
};

/** They keep something for each partition. */
const remembering = {
  'running sum': over('SUM(id)', '', 't'),
  'running count of values': over('COUNT(DISTINCT v)', '', 't'),
  'first value': over('FIRST_VALUE(v)'),
  'some rows back': over('SUM(v)', 'ROWS BETWEEN 3 PRECEDING AND CURRENT ROW'),
  lag: over('LAG(v, 2, -1)'),
  rank: over('RANK()', '', 't'),
  'dense rank': over('DENSE_RANK()', '', 't'),
  'two windows': `SELECT id, LAG(id) OVER (PARTITION BY k ORDER BY t, id) AS a, COUNT(*) OVER (ORDER BY t) AS b FROM taps`,
  'earliest rows': first(1, 'taps', 'k', 't, id', 'id'),
};

/** A later row changes them, so they never give final rows. */
const looking = {
  lead: over('LEAD(id)'),
  'rows on both sides': over('SUM(id)', 'ROWS BETWEEN 2 PRECEDING AND 1 FOLLOWING'),
  'a range ahead': over('COUNT(*)', `RANGE BETWEEN ${seconds(1)} FOLLOWING AND ${seconds(5)} FOLLOWING`, 't'),
  'the whole partition':
    'SELECT id, SUM(v) OVER (PARTITION BY k) AS a, CUME_DIST() OVER (PARTITION BY k ORDER BY v) AS b FROM taps',
  'ranks by value': over('DENSE_RANK()', '', 'v DESC'),
};

/** A version that is late still counts for later rows, so these are compared only where no version is. */
const versioned = {
  'join as of event time': `WITH latest AS ${latestExits} SELECT a.id AS x, b.id AS y FROM taps a JOIN latest FOR SYSTEM_TIME AS OF a.t AS b ON a.k = b.k`,
  'left join as of event time': `SELECT a.id AS x, b.id AS y FROM taps a LEFT JOIN exits FOR SYSTEM_TIME AS OF a.t AS b ON a.k = b.k AND b.v > 2`,
};

export const timeQueries = Object.entries({ forgetting, remembering, looking, versioned }).flatMap(([kind, queries]) =>
  Object.entries(queries).map(([name, sql]) => ({ name, sql, kind })),
);
