import type { Dashboard } from '@millrace/console';
import { database } from './scripts.js';

/** How far back the charts reach. */
export const chartMinutes = 20;

const lately = `minute_start >= FLOOR(LOCALTIMESTAMP TO MINUTE) - INTERVAL '${chartMinutes}' MINUTE`;
/** A count for the minute that is under way would look like a collapse. */
const finished = 'minute_start < FLOOR(LOCALTIMESTAMP TO MINUTE)';
const lastTwoHours = "hour_start >= FLOOR(LOCALTIMESTAMP TO HOUR) - INTERVAL '1' HOUR";

const byMinute = (series: string, table: string, filter: string): string =>
  `SELECT DATE_FORMAT(minute_start, 'HH:mm') AS \`Minute (UTC)\`, ${series}
FROM ${table} WHERE ${lately} AND ${filter} GROUP BY minute_start ORDER BY minute_start`;

const percent = (part: string, whole: string, filter: string): string =>
  `ROUND(100E0 * SUM(${part}) FILTER (WHERE ${filter}) / SUM(${whole}) FILTER (WHERE ${filter}), 1)`;

export const demoDashboard: Dashboard = {
  title: 'Instant-delivery shop',
  database,
  panels: [
    {
      title: 'This hour and the last',
      description: 'Totals of a wide table that five jobs fill, each with its own columns.',
      chart: 'number',
      sql: `SELECT SUM(visits) AS Visits, SUM(orders) AS Orders, CAST(SUM(sales) AS DOUBLE) AS Sales,
  CAST(SUM(refunded) AS DOUBLE) AS Refunded
FROM shop_stats WHERE ${lastTwoHours}`,
    },
    {
      title: 'Funnel',
      description: 'From seeing a shop to ordering from it, in this hour and the last.',
      chart: 'bars',
      sql: `SELECT ARRAY['Impressions', 'Visits', 'Basket adds', 'Orders'][n] AS Step, total AS Events
FROM (SELECT ARRAY[SUM(impressions), SUM(visits), SUM(basket_adds), SUM(orders)] AS totals
  FROM shop_stats WHERE ${lastTwoHours})
CROSS JOIN UNNEST(totals) WITH ORDINALITY AS steps (total, n) ORDER BY n`,
    },
    {
      title: 'Conversion',
      description: 'The percentage of visits that led to an order, by where the visit came from.',
      chart: 'lines',
      sql: byMinute(
        `${percent('converted', 'visits', "source = 'search'")} AS \`From search\`,
  ${percent('converted', 'visits', "source = 'feed'")} AS \`From the feed\``,
        'conversion',
        finished,
      ),
    },
    {
      title: 'Unique visitors',
      description: 'Different shoppers in each minute, counted exactly from sharded bitmaps.',
      chart: 'bars',
      sql: byMinute('SUM(RB_CARDINALITY(visitors)) AS Visitors', 'visitors_by_minute', 'TRUE'),
    },
    {
      title: 'Order forecast',
      description: 'Orders so far in each quarter of an hour, and what a JavaScript function expects it to end with.',
      chart: 'lines',
      sql: byMinute('SUM(so_far) AS `Orders so far`, SUM(expected) AS Forecast', 'forecast', finished),
    },
    {
      title: 'Canary against baseline',
      description: 'The percentage of app steps that fail. The bad release is out for four minutes in every ten.',
      chart: 'lines',
      sql: byMinute(
        `${percent('failures', 'events', "track = 'baseline'")} AS Baseline,
  ${percent('failures', 'events', "track = 'canary'")} AS Canary`,
        'release_health',
        "platform = 'all' AND step = 'all'",
      ),
    },
  ],
};
