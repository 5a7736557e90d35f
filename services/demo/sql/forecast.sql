-- How many orders each quarter of an hour will end with, so that couriers can be called in time.
USE shop;

CREATE FUNCTION IF NOT EXISTS forecast_orders AS 'forecast-orders' LANGUAGE JAVASCRIPT;

-- The usual orders in each of a slot's 15 minutes. Each training run writes a new partition.
CREATE TABLE IF NOT EXISTS demand_curves (
  channel STRING, model INT, usual ARRAY<DOUBLE>,
  PRIMARY KEY (channel, model) NOT ENFORCED
) PARTITIONED BY (model);

INSERT INTO demand_curves VALUES
  ('app', 1, ARRAY[12, 12, 12, 12, 12, 12, 12, 12, 12, 12, 12, 12, 12, 12, 12]),
  ('web', 1, ARRAY[8, 8, 8, 8, 8, 8, 8, 8, 8, 8, 8, 8, 8, 8, 8]),
  ('app', 2, ARRAY[15, 17, 19, 20, 20, 19, 18, 16, 14, 12, 11, 10, 10, 11, 13]),
  ('web', 2, ARRAY[8, 9, 10, 10, 10, 10, 9, 8, 7, 6, 5, 5, 5, 6, 7]);

CREATE TABLE IF NOT EXISTS orders_by_minute (
  channel STRING, slot_start TIMESTAMP(0), minute_start TIMESTAMP(0), orders BIGINT,
  PRIMARY KEY (channel, slot_start, minute_start) NOT ENFORCED
) WITH ('bucket.key' = 'channel,slot_start');

SET 'pipeline.name' = 'orders-by-minute';
INSERT INTO orders_by_minute
SELECT channel, TUMBLE_START(ordered_at, INTERVAL '15' MINUTE), FLOOR(ordered_at TO MINUTE), COUNT(*)
FROM orders GROUP BY 1, 2, 3;

-- A running total is a join of each minute with those before it, so a late order corrects the later minutes.
CREATE VIEW IF NOT EXISTS orders_so_far AS
SELECT m.channel, m.slot_start, m.minute_start, SUM(earlier.orders) AS so_far
FROM orders_by_minute m JOIN orders_by_minute earlier
  ON earlier.channel = m.channel AND earlier.slot_start = m.slot_start AND earlier.minute_start <= m.minute_start
GROUP BY 1, 2, 3;

CREATE TABLE IF NOT EXISTS forecast (
  channel STRING, slot_start TIMESTAMP(0), minute_start TIMESTAMP(0), so_far BIGINT, expected INT,
  PRIMARY KEY (channel, slot_start, minute_start) NOT ENFORCED
);

SET 'pipeline.name' = 'forecast';
INSERT INTO forecast
SELECT s.*, forecast_orders(s.so_far, TIMESTAMPDIFF(MINUTE, s.slot_start, s.minute_start), c.usual)
FROM orders_so_far s
LEFT JOIN demand_curves /*+ OPTIONS('scan.partitions' = 'max_pt()', 'lookup.dynamic-partition.refresh-interval' = '1 min') */
  FOR SYSTEM_TIME AS OF PROCTIME() c ON c.channel = s.channel;
