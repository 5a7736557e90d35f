-- Which visit led to each order, and how many visits lead to one.
USE shop;

CREATE TABLE IF NOT EXISTS attribution (
  shopper STRING, order_id BIGINT, amount DECIMAL(10, 2), visit_id BIGINT, source STRING,
  PRIMARY KEY (shopper, order_id) NOT ENFORCED
) WITH ('bucket.key' = 'shopper', 'bucket.num' = '2');

-- An order is credited to the shopper's last visit to that shop in the half hour before it, if there was one.
SET 'pipeline.name' = 'attribution';
INSERT INTO attribution
SELECT shopper, order_id, amount, visit_id, source FROM (
  SELECT o.shopper, o.order_id, o.amount, v.visit_id, v.source,
    ROW_NUMBER() OVER (PARTITION BY o.shopper, o.order_id ORDER BY v.visited_at DESC, v.visit_id DESC) AS recency
  FROM orders o LEFT JOIN visits v ON v.shopper = o.shopper AND v.shop = o.shop
    AND v.visited_at BETWEEN o.ordered_at - INTERVAL '30' MINUTE AND o.ordered_at
) WHERE recency = 1;

CREATE TABLE IF NOT EXISTS conversion (
  minute_start TIMESTAMP(0), source STRING, visits BIGINT, converted BIGINT, rate DOUBLE,
  PRIMARY KEY (minute_start, source) NOT ENFORCED
);

SET 'pipeline.name' = 'conversion';
INSERT INTO conversion
SELECT *, CAST(converted AS DOUBLE) / visits FROM (
  SELECT FLOOR(v.visited_at TO MINUTE), v.source,
    COUNT(DISTINCT v.visit_id) AS visits, COUNT(DISTINCT a.visit_id) AS converted
  FROM visits v LEFT JOIN attribution a ON a.shopper = v.shopper AND a.visit_id = v.visit_id
  GROUP BY 1, 2
);
