import { setTimeout as sleep } from 'node:timers/promises';
import type { Logger } from '@millrace/actor';
import { MillraceError } from '@millrace/model';
import { trace } from '@opentelemetry/api';
import { getNumberFromEnv, setGlobalErrorHandler } from '@opentelemetry/core';
import {
  defaultResource,
  detectResources,
  envDetector,
  type Resource,
  resourceFromAttributes,
} from '@opentelemetry/resources';
import { InstrumentType, MeterProvider, PeriodicExportingMetricReader } from '@opentelemetry/sdk-metrics';
import {
  BasicTracerProvider,
  BatchSpanProcessor,
  ParentBasedSampler,
  TraceIdRatioBasedSampler,
} from '@opentelemetry/sdk-trace-base';
import { metricProducer } from './metric-producer.js';
import type { Destination } from './settings.js';

interface ExportSetup {
  readonly id: string;
  readonly logger: Logger;
  readonly traces: Destination | undefined;
  readonly traceRatio: number | undefined;
  readonly measures: Destination | undefined;
}

type Stop = () => Promise<void>;

/** A receiver that is down does not hold a stopping node up for longer. */
const flushMsMax = 3000;
const complaintEveryMs = 60_000;

export async function startExport({ id, logger, traces, traceRatio, measures }: ExportSetup): Promise<Stop> {
  const resource = defaultResource()
    .merge(resourceFromAttributes({ 'service.name': 'millrace', 'service.instance.id': id }))
    .merge(detectResources({ detectors: [envDetector] }));
  let complainedAt = Number.NEGATIVE_INFINITY;
  const complain = (error: unknown): void => {
    if (performance.now() - complainedAt < complaintEveryMs) return;
    complainedAt = performance.now();
    logger.warn('telemetry could not be exported', { error: MillraceError.from(error, 'UNAVAILABLE') });
  };
  setGlobalErrorHandler(complain);
  const stops = [
    traces && (await exportTraces(resource, traces, traceRatio)),
    measures && (await exportMetrics(resource, measures)),
  ];
  return async () => {
    const flushed = Promise.all(stops.map((stop) => stop?.().catch(complain)));
    await Promise.race([flushed, sleep(flushMsMax, undefined, { ref: false })]);
  };
}

async function exportTraces(
  resource: Resource,
  { isJson, ...target }: Destination,
  ratio: number | undefined,
): Promise<Stop> {
  const { OTLPTraceExporter } = isJson
    ? await import('@opentelemetry/exporter-trace-otlp-http')
    : await import('@opentelemetry/exporter-trace-otlp-proto');
  const provider = new BasicTracerProvider({
    resource,
    spanProcessors: [new BatchSpanProcessor(new OTLPTraceExporter(target))],
    ...(ratio !== undefined && { sampler: new ParentBasedSampler({ root: new TraceIdRatioBasedSampler(ratio) }) }),
  });
  const isRegistered = trace.setGlobalTracerProvider(provider);
  return () => {
    if (isRegistered) trace.disable();
    return provider.shutdown();
  };
}

async function exportMetrics(resource: Resource, { isJson, ...target }: Destination): Promise<Stop> {
  const { OTLPMetricExporter } = isJson
    ? await import('@opentelemetry/exporter-metrics-otlp-http')
    : await import('@opentelemetry/exporter-metrics-otlp-proto');
  const exportIntervalMillis = getNumberFromEnv('OTEL_METRIC_EXPORT_INTERVAL') || 60_000;
  const exporter = new OTLPMetricExporter(target);
  // Each preference treats counters and histograms alike.
  const temporality = exporter.selectAggregationTemporality(InstrumentType.COUNTER);
  const reader = new PeriodicExportingMetricReader({
    exporter,
    exportIntervalMillis,
    exportTimeoutMillis: Math.min(exportIntervalMillis, getNumberFromEnv('OTEL_METRIC_EXPORT_TIMEOUT') || 30_000),
    metricProducers: [metricProducer(resource, temporality)],
  });
  const provider = new MeterProvider({ resource, readers: [reader] });
  return () => provider.shutdown();
}
