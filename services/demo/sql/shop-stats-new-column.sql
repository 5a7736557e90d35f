-- A column is added to shop_stats while its five jobs run. The sixth fills it for past hours too.
USE shop;

ALTER TABLE shop_stats ADD slow_deliveries BIGINT;

SET 'pipeline.name' = 'slow-deliveries';
INSERT INTO shop_stats (shop, hour_start, slow_deliveries)
SELECT shop, FLOOR(dispatched_at TO HOUR), COUNT(*) FROM deliveries WHERE minutes > 30 GROUP BY 1, 2;
