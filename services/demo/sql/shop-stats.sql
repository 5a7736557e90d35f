-- One row for each shop and hour, filled by five jobs that know nothing of each other.
USE shop;

CREATE TABLE IF NOT EXISTS shop_stats (
  shop STRING, hour_start TIMESTAMP(0),
  impressions BIGINT, visits BIGINT, basket_adds BIGINT, orders BIGINT, sales DECIMAL(18, 2), refunded DECIMAL(18, 2),
  PRIMARY KEY (shop, hour_start) NOT ENFORCED
) WITH ('bucket.key' = 'shop', 'merge-engine' = 'aggregation', 'fields.default-aggregate-function' = 'sum');

SET 'pipeline.name' = 'shop-stats';
EXECUTE STATEMENT SET BEGIN
  INSERT INTO shop_stats (shop, hour_start, impressions)
  SELECT shop, FLOOR(shown_at TO HOUR), COUNT(*) FROM impressions GROUP BY 1, 2;

  INSERT INTO shop_stats (shop, hour_start, visits)
  SELECT shop, FLOOR(visited_at TO HOUR), COUNT(*) FROM visits GROUP BY 1, 2;

  INSERT INTO shop_stats (shop, hour_start, basket_adds)
  SELECT shop, FLOOR(added_at TO HOUR), COUNT(*) FROM basket_adds GROUP BY 1, 2;

  INSERT INTO shop_stats (shop, hour_start, orders, sales)
  SELECT shop, FLOOR(ordered_at TO HOUR), COUNT(*), SUM(amount) FROM orders GROUP BY 1, 2;

  INSERT INTO shop_stats (shop, hour_start, refunded)
  SELECT shop, FLOOR(refunded_at TO HOUR), SUM(amount) FROM refunds GROUP BY 1, 2;
END;
