-- Exactly how many different shoppers were shown something, over any span of time.
USE shop;

-- Bitmaps hold integers, so each shopper gets one at first sight.
CREATE TABLE IF NOT EXISTS visitor_ids (shopper STRING PRIMARY KEY, id INT) WITH ('auto-increment.fields' = 'id');

-- An id belongs to one of four shards, so the shards' counts add up.
CREATE VIEW IF NOT EXISTS sightings AS
SELECT i.shop, i.shown_at, MOD(v.id, 4) AS shard, v.id / 4 AS place
FROM impressions i
JOIN visitor_ids /*+ OPTIONS('lookup.insert-if-not-exists' = 'true', 'lookup.cache' = 'partial') */
  FOR SYSTEM_TIME AS OF PROCTIME() v ON v.shopper = i.shopper;

-- Pre-aggregated: the table merges each minute's bitmaps.
CREATE TABLE IF NOT EXISTS visitors_by_minute (
  shard INT, minute_start TIMESTAMP(0), visitors BYTES,
  PRIMARY KEY (shard, minute_start) NOT ENFORCED
) WITH ('bucket.key' = 'shard', 'merge-engine' = 'aggregation', 'fields.visitors.aggregate-function' = 'rbm32');

SET 'pipeline.name' = 'visitors-by-minute';
INSERT INTO visitors_by_minute
SELECT shard, FLOOR(shown_at TO MINUTE), RB_BUILD_AGG(place) FROM sightings GROUP BY 1, 2;

-- From detail: a row for each visitor, shop and day, in the lake too, for questions that nobody planned.
CREATE TABLE IF NOT EXISTS visitor_detail (
  shown_on DATE, shop STRING, shard INT, place INT,
  PRIMARY KEY (shown_on, shop, shard, place) NOT ENFORCED
) WITH ('table.datalake.enabled' = 'true', 'table.datalake.freshness' = '1min');

SET 'pipeline.name' = 'visitor-detail';
INSERT INTO visitor_detail SELECT CAST(shown_at AS DATE), shop, shard, place FROM sightings;
