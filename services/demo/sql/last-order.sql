-- Each shopper's latest order at each shop that has no refund. A refund brings back the one before, however old.
USE shop;

CREATE TABLE IF NOT EXISTS last_kept_order (
  shopper STRING, shop STRING, order_id BIGINT, ordered_at TIMESTAMP(0),
  PRIMARY KEY (shopper, shop) NOT ENFORCED
) WITH ('bucket.key' = 'shopper');

SET 'pipeline.name' = 'last-kept-order';
INSERT INTO last_kept_order
SELECT shopper, shop, order_id, ordered_at FROM (
  SELECT o.*, ROW_NUMBER() OVER (PARTITION BY o.shopper, o.shop ORDER BY o.ordered_at DESC, o.order_id DESC) AS recency
  FROM orders o LEFT JOIN refunds r ON r.shopper = o.shopper AND r.order_id = o.order_id
  WHERE r.refund_id IS NULL
) WHERE recency = 1;
