export { collectMetrics, labelValues, metrics } from './metrics.js';
export { prometheusText } from './prometheus.js';
export { latencyBoundsSeconds, type MetricSnapshot } from './snapshot.js';
export * from './tracing.js';
