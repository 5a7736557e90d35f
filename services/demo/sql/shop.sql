-- What an instant-delivery shop records. Every scenario reads these tables. Times are in UTC.
CREATE DATABASE IF NOT EXISTS shop;
USE shop;

-- Things that happen once are logs.
CREATE TABLE IF NOT EXISTS impressions (shopper STRING NOT NULL, shop STRING NOT NULL, shown_at TIMESTAMP(0) NOT NULL);
CREATE TABLE IF NOT EXISTS basket_adds (shopper STRING NOT NULL, shop STRING NOT NULL, added_at TIMESTAMP(0) NOT NULL);

-- Things that are corrected or withdrawn have keys. These three share a bucket key, so their joins store nothing.
CREATE TABLE IF NOT EXISTS visits (
  shopper STRING, visit_id BIGINT, shop STRING NOT NULL, source STRING NOT NULL, visited_at TIMESTAMP(0) NOT NULL,
  PRIMARY KEY (shopper, visit_id) NOT ENFORCED
) WITH ('bucket.key' = 'shopper', 'bucket.num' = '2');

CREATE TABLE IF NOT EXISTS orders (
  shopper STRING, order_id BIGINT, shop STRING NOT NULL, channel STRING NOT NULL, amount DECIMAL(10, 2) NOT NULL,
  ordered_at TIMESTAMP(0) NOT NULL,
  PRIMARY KEY (shopper, order_id) NOT ENFORCED
) WITH ('bucket.key' = 'shopper', 'bucket.num' = '2', 'table.datalake.enabled' = 'true', 'table.datalake.freshness' = '1min');

CREATE TABLE IF NOT EXISTS refunds (
  shopper STRING, order_id BIGINT, refund_id BIGINT, shop STRING NOT NULL, amount DECIMAL(10, 2) NOT NULL,
  reason STRING, refunded_at TIMESTAMP(0) NOT NULL,
  PRIMARY KEY (shopper, order_id, refund_id) NOT ENFORCED
) WITH ('bucket.key' = 'shopper', 'bucket.num' = '2');

CREATE TABLE IF NOT EXISTS deliveries (
  order_id BIGINT PRIMARY KEY, shop STRING NOT NULL, courier STRING, minutes INT, dispatched_at TIMESTAMP(0) NOT NULL
);

-- The app reports each step of a shopper in 90 columns. Monitoring needs the first six.
CREATE TABLE IF NOT EXISTS app_log (
  logged_at TIMESTAMP(0) NOT NULL, track STRING NOT NULL, platform STRING NOT NULL, step STRING NOT NULL,
  failed BOOLEAN NOT NULL, latency_ms INT NOT NULL,
  session_id STRING, shopper STRING, shop STRING, screen STRING,
  previous_screen STRING, widget STRING, gesture STRING, deep_link STRING,
  app_version STRING, build_flavour STRING, os_version STRING, device_maker STRING,
  device_model STRING, locale STRING, time_zone STRING, theme STRING,
  network STRING, carrier STRING, edge_site STRING, protocol STRING,
  api_host STRING, api_route STRING, cache_state STRING, trace_id STRING,
  city STRING, district STRING, warehouse STRING, courier_zone STRING,
  weather STRING, campaign STRING, coupon STRING, referrer STRING,
  search_text STRING, sort_order STRING, category STRING, ranking_model STRING,
  experiment STRING, variant STRING, payment_method STRING, currency STRING,
  dns_ms INT, connect_ms INT, tls_ms INT, first_byte_ms INT,
  download_ms INT, parse_ms INT, layout_ms INT, paint_ms INT,
  bytes_sent INT, bytes_received INT, retries INT, redirects INT,
  http_status INT, images_loaded INT, images_failed INT, frames_dropped INT,
  screen_width INT, screen_height INT, memory_mb INT, free_disk_mb INT,
  battery_percent INT, signal_bars INT, threads INT, uptime_s INT,
  list_position INT, scroll_depth INT, results_shown INT, basket_items INT,
  basket_cents INT, delivery_cents INT, promised_minutes INT, distance_m INT,
  signed_in BOOLEAN, member BOOLEAN, first_launch BOOLEAN,
  cold_start BOOLEAN, in_background BOOLEAN, low_power BOOLEAN,
  push_allowed BOOLEAN, location_allowed BOOLEAN, large_text BOOLEAN,
  screen_reader BOOLEAN, roaming BOOLEAN, prefetched BOOLEAN
);
