import { collectMetrics, latencyBoundsSeconds, type MetricSnapshot } from '@millrace/telemetry';
import { type HrTime, ValueType } from '@opentelemetry/api';
import { millisToHrTime } from '@opentelemetry/core';
import type { Resource } from '@opentelemetry/resources';
import {
  AggregationTemporality,
  DataPointType,
  type MetricData,
  type MetricProducer,
} from '@opentelemetry/sdk-metrics';

/** Hands scrapes to the SDK, with the names and labels that Prometheus sees. */
export function metricProducer(resource: Resource): MetricProducer {
  const startTime = millisToHrTime(Date.now());
  return {
    collect: async () => {
      const metrics = (await collectMetrics()).map((metric) => dataOf(metric, startTime, millisToHrTime(Date.now())));
      return { resourceMetrics: { resource, scopeMetrics: [{ scope: { name: 'millrace' }, metrics }] }, errors: [] };
    },
  };
}

function dataOf({ name, help, type, label, series }: MetricSnapshot, startTime: HrTime, endTime: HrTime): MetricData {
  const unit = name.endsWith('_seconds') ? 's' : name.endsWith('_bytes') ? 'By' : '';
  const common = {
    descriptor: { name, description: help, unit, valueType: ValueType.DOUBLE },
    aggregationTemporality: AggregationTemporality.CUMULATIVE,
  };
  const points = [...series].map(([text, [value = 0, ...counts]]) => ({
    point: { startTime, endTime, attributes: label ? { [label]: text } : {}, value },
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
