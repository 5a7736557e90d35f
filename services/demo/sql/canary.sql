-- Whether a new release fails more often than the old one, and where.
USE shop;

CREATE TABLE IF NOT EXISTS release_health (
  minute_start TIMESTAMP(0), track STRING, platform STRING, step STRING, events BIGINT, failures BIGINT, total_ms BIGINT,
  PRIMARY KEY (minute_start, track, platform, step) NOT ENFORCED
) WITH ('merge-engine' = 'aggregation', 'fields.default-aggregate-function' = 'sum');

-- The job is sent six of the log's 90 columns, and the table does the adding up.
SET 'pipeline.name' = 'release-health';
INSERT INTO release_health
SELECT minute_start, track, COALESCE(platform, 'all'), COALESCE(step, 'all'),
  COUNT(*), COUNT(*) FILTER (WHERE failed), SUM(CAST(latency_ms AS BIGINT))
FROM (SELECT FLOOR(logged_at TO MINUTE) AS minute_start, * FROM app_log)
GROUP BY minute_start, track, CUBE (platform, step);

-- At least three failures, at over three times the baseline's rate.
CREATE VIEW IF NOT EXISTS canary_alerts AS
SELECT minute_start, platform, step, c.failures, c.events, b.failures AS baseline_failures, b.events AS baseline_events
FROM release_health c JOIN release_health b USING (minute_start, platform, step)
WHERE c.track = 'canary' AND b.track = 'baseline' AND c.failures >= 3 AND c.failures * b.events > 3 * b.failures * c.events;
