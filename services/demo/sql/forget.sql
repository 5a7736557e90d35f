-- The demo runs this every hour, to stay bounded on disk. Unlike expiry, a DELETE also frees what the jobs store.
USE shop;

DELETE FROM visits WHERE visited_at < CURRENT_DATE - INTERVAL '8' DAY;
DELETE FROM orders WHERE ordered_at < CURRENT_DATE - INTERVAL '8' DAY;
DELETE FROM refunds WHERE refunded_at < CURRENT_DATE - INTERVAL '8' DAY;
DELETE FROM deliveries WHERE dispatched_at < CURRENT_DATE - INTERVAL '8' DAY;
CALL sys.sync();

-- What logs have fed, and the rows that retractions leave empty in an aggregation table.
DELETE FROM shop_stats WHERE hour_start < CURRENT_DATE - INTERVAL '8' DAY;
DELETE FROM order_details WHERE ordered_at IS NULL AND courier IS NULL AND COALESCE(CARDINALITY(refunds), 0) = 0;
DELETE FROM visitor_detail WHERE shown_on < CURRENT_DATE - INTERVAL '8' DAY;
DELETE FROM visitors_by_minute WHERE minute_start < LOCALTIMESTAMP - INTERVAL '1' DAY;
DELETE FROM release_health WHERE minute_start < LOCALTIMESTAMP - INTERVAL '3' HOUR;
