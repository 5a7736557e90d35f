-- Everything about an order in one row, with its refunds nested in it, and no join.
USE shop;

CREATE TABLE IF NOT EXISTS order_details (
  order_id BIGINT PRIMARY KEY,
  shopper STRING, shop STRING, amount DECIMAL(10, 2), ordered_at TIMESTAMP(0),
  courier STRING, minutes INT,
  refunds ARRAY<ROW<refund_id BIGINT, amount DECIMAL(10, 2), reason STRING>>
) WITH (
  'merge-engine' = 'aggregation',
  'fields.default-aggregate-function' = 'last_value',
  'fields.refunds.aggregate-function' = 'nested_update', 'fields.refunds.nested-key' = 'refund_id',
  'table.datalake.enabled' = 'true', 'table.datalake.freshness' = '1min'
);

SET 'pipeline.name' = 'order-details';
EXECUTE STATEMENT SET BEGIN
  INSERT INTO order_details (order_id, shopper, shop, amount, ordered_at)
  SELECT order_id, shopper, shop, amount, ordered_at FROM orders;

  INSERT INTO order_details (order_id, courier, minutes) SELECT order_id, courier, minutes FROM deliveries;

  INSERT INTO order_details (order_id, refunds) SELECT order_id, ARRAY[ROW(refund_id, amount, reason)] FROM refunds;
END;
