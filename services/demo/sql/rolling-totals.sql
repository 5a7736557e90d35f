-- Each shop's orders and sales in the seven days that end on each day.
USE shop;

CREATE TABLE IF NOT EXISTS weekly_sales (
  shop STRING, last_day DATE, orders BIGINT, sales DECIMAL(18, 2),
  PRIMARY KEY (shop, last_day) NOT ENFORCED
) WITH ('bucket.key' = 'shop');

-- An order counts on its own day and the next six, so nothing has to run at midnight.
SET 'pipeline.name' = 'weekly-sales';
INSERT INTO weekly_sales
SELECT shop, DATE_ADD(CAST(ordered_at AS DATE), ahead), COUNT(*), SUM(amount)
FROM orders CROSS JOIN UNNEST(ARRAY[0, 1, 2, 3, 4, 5, 6]) AS days (ahead)
GROUP BY 1, 2;
