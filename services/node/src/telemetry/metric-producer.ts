import { collectMetrics, latencyBoundsSeconds, type MetricSnapshot } from '@millrace/telemetry';
import { type Attributes, type HrTime, ValueType } from '@opentelemetry/api';
import { millisToHrTime } from '@opentelemetry/core';
import type { Resource } from '@opentelemetry/resources';
import {
  AggregationTemporality,
  DataPointType,
  type MetricData,
  type MetricProducer,
} from '@opentelemetry/sdk-metrics';

interface Period {
  readonly temporality: AggregationTemporality;
  readonly startTime: HrTime;
  readonly endTime: HrTime;
}

/** Hands scrapes to the SDK, with the names and labels that Prometheus sees. */
export function metricProducer(resource: Resource, temporality: AggregationTemporality): MetricProducer {
  let startTime = millisToHrTime(Date.now());
  let before: readonly MetricSnapshot[] = [];
  return {
    collect: async () => {
      const scrape = await collectMetrics();
      const period = { temporality, startTime, endTime: millisToHrTime(Date.now()) };
      // Receivers refuse a metric that has no points.
      const metrics = scrape
        .map((metric, index) => dataOf(since(before[index], metric), period))
        .filter(({ dataPoints }) => dataPoints.length > 0);
      if (temporality === AggregationTemporality.DELTA) [before, startTime] = [scrape, period.endTime];
      return { resourceMetrics: { resource, scopeMetrics: [{ scope: { name: 'millrace' }, metrics }] }, errors: [] };
    },
  };
}

/** What has been counted between two scrapes. A series that fell is that of a new table or job with an old name. */
function since(before: MetricSnapshot | undefined, now: MetricSnapshot): MetricSnapshot {
  if (!before || now.type === 'gauge') return now;
  const series = [...now.series].map(([label, values]) => {
    const growth = values.map((value, index) => value - (before.series.get(label)?.[index] ?? 0));
    return [label, growth.some((each) => each < 0) ? values : growth] as const;
  });
  return { ...now, series: new Map(series) };
}

/** Prometheus's OTLP receiver overwrites `job` with the service's name, so a job's is also sent as spans have it. */
function attributesOf(label: string | undefined, text: string): Attributes {
  return label ? { [label]: text, ...(label === 'job' && { 'millrace.job': text }) } : {};
}

function dataOf({ name, help, type, label, series }: MetricSnapshot, period: Period): MetricData {
  const { temporality, startTime, endTime } = period;
  const unit = name.endsWith('_seconds') ? 's' : name.endsWith('_bytes') ? 'By' : '';
  const common = {
    descriptor: { name, description: help, unit, valueType: ValueType.DOUBLE },
    aggregationTemporality: temporality,
  };
  const points = [...series].map(([text, [value = 0, ...counts]]) => ({
    point: { startTime, endTime, attributes: attributesOf(label, text), value },
    counts,
  }));
  if (type !== 'histogram') {
    const dataPoints = points.map(({ point }) => point);
    return type === 'gauge'
      ? { ...common, dataPointType: DataPointType.GAUGE, dataPoints }
      : { ...common, dataPointType: DataPointType.SUM, isMonotonic: true, dataPoints };
  }
  const dataPoints = points.map(({ point, counts }) => {
    const count = counts.reduce((sum, each) => sum + each, 0);
    return { ...point, value: { sum: point.value, count, buckets: { boundaries: [...latencyBoundsSeconds], counts } } };
  });
  return { ...common, dataPointType: DataPointType.HISTOGRAM, dataPoints };
}
