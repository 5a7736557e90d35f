import { secretSource } from '@millrace/bus';
import { MillraceError, quoted } from '@millrace/model';

const protocols = ['http/protobuf', 'http/json'] as const;

/** Each wins over its standard `OTEL_*` variable. */
export interface TelemetryOptions {
  /** The base URL of an OTLP/HTTP receiver. Without one, here or in the environment, nothing is exported. */
  readonly otlpEndpoint?: string | undefined;
  readonly otlpProtocol?: (typeof protocols)[number] | undefined;
  /** Holds `name=value` pairs, with commas or line breaks between them. */
  readonly otlpHeadersFile?: string | undefined;
  /** The share of work without a `traceparent` that starts a trace. */
  readonly traceRatio?: number | undefined;
}

export interface Destination {
  readonly url: string;
  readonly isJson: boolean;
  readonly headers: Record<string, string>;
}

const enumVariable =
  /^OTEL_(\w+_EXPORTER|TRACES_SAMPLER|EXPORTER_OTLP_\w*(PROTOCOL|COMPRESSION|TEMPORALITY_PREFERENCE))$/;

/** OpenTelemetry's enums ignore case, but its SDK, which reads the environment itself, knows most only in lower case. */
export function lowerEnumValues(env: NodeJS.ProcessEnv): void {
  for (const [name, value = ''] of Object.entries(env)) {
    if (enumVariable.test(name)) env[name] = value.trim().toLowerCase();
  }
}

/** Where a signal goes, if anywhere. The exporters read the variables for headers, TLS and timeouts themselves. */
export function destinationOf(
  signal: 'traces' | 'metrics',
  options: TelemetryOptions,
  env: NodeJS.ProcessEnv,
): Destination | undefined {
  const upper = signal.toUpperCase();
  const exporters = (env[`OTEL_${upper}_EXPORTER`] || 'otlp').split(',').map((name) => name.trim());
  if (env.OTEL_SDK_DISABLED?.trim().toLowerCase() === 'true' || !exporters.includes('otlp')) return undefined;
  const under = (base: string | undefined): string | undefined => base && `${base.replace(/\/$/, '')}/v1/${signal}`;
  const url =
    under(options.otlpEndpoint) ||
    env[`OTEL_EXPORTER_OTLP_${upper}_ENDPOINT`] ||
    under(env.OTEL_EXPORTER_OTLP_ENDPOINT);
  if (!url) return undefined;
  if (!/^https?:\/\//.test(url) || !URL.canParse(url)) {
    throw new MillraceError('INVALID_OPTION', 'the OTLP endpoint must be a URL that starts with http:// or https://');
  }
  const protocol =
    options.otlpProtocol ||
    env[`OTEL_EXPORTER_OTLP_${upper}_PROTOCOL`] ||
    env.OTEL_EXPORTER_OTLP_PROTOCOL ||
    protocols[0];
  if (!protocols.some((known) => known === protocol)) {
    throw new MillraceError('UNSUPPORTED', `OTLP is sent as ${protocols.join(' or ')}, not ${quoted(protocol)}`);
  }
  return { url, isJson: protocol === 'http/json', headers: headersIn(options.otlpHeadersFile) };
}

function headersIn(file: string | undefined): Record<string, string> {
  const pairs = secretSource('OTLP headers', undefined, file)?.().split(/[,\n]/) ?? [];
  const entries = pairs
    .filter((pair) => pair.trim() !== '')
    .map((pair) => {
      const [, name, value] = /^([\w-]+) *= *([ -~]*)$/.exec(pair.trim()) ?? [];
      if (name === undefined) throw new MillraceError('INVALID_OPTION', 'the OTLP headers must be name=value pairs');
      return [name, value];
    });
  return Object.fromEntries(entries);
}
