// Work is batched at every step, so one piece of it may belong to many traces or, usually, to none. Contexts are
// therefore passed by hand, as lists, and a node needs no context manager.
import { MillraceError } from '@millrace/model';
import {
  type Attributes,
  context,
  isSpanContextValid,
  type ProxyTracerProvider,
  ROOT_CONTEXT,
  type Span,
  type SpanContext,
  SpanKind,
  SpanStatusCode,
  TraceFlags,
  trace,
} from '@opentelemetry/api';

/** The sampled traces that some work belongs to, as W3C `traceparent` values. Never empty. */
export type Traces = readonly string[];

/** Traces that go on through one step. */
const tracesMax = 8;
/** Traces that a batch remembers. Those beyond `tracesMax` end there, as links. */
const gatheredMax = 64;

const traceparentPattern = /^(?!ff)[0-9a-f]{2}-(?!0{32})([0-9a-f]{32})-(?!0{16})([0-9a-f]{16})-([0-9a-f]{2})(?:-|$)/;
const scope = 'millrace';
const kinds = { client: SpanKind.CLIENT, server: SpanKind.SERVER, consumer: SpanKind.CONSUMER };

/** One piece of work, with a span in each of its traces. */
export class Step {
  constructor(
    private readonly spans: readonly Span[],
    /** What the next step takes as its parents. */
    readonly traces: Traces,
  ) {}

  end(error?: unknown): void {
    const fault = error === undefined ? undefined : MillraceError.from(error);
    for (const span of this.spans) {
      // The message may quote a row, so only the code leaves the process.
      if (fault) span.setAttribute('error.type', fault.code).setStatus({ code: SpanStatusCode.ERROR });
      span.end();
    }
  }

  /** Ends the step when `work` settles. */
  endAfter(work: Promise<unknown>): void {
    work.then(
      () => this.end(),
      (error: unknown) => this.end(error),
    );
  }
}

/**
 * Starts a span under each of the first parents, and links the first span to the rest. In a process with no SDK the
 * parents pass through. Call it as `parents && startStep(…)`, so that untraced work makes no attributes.
 */
export function startStep(name: string, parents: Traces, attributes: Attributes): Step {
  const followed = parents.slice(0, tracesMax);
  if (!hasTracer()) return new Step([], followed);
  const links = parents.slice(tracesMax).flatMap((parent) => {
    const linked = parse(parent);
    return linked ? [{ context: linked }] : [];
  });
  const spans = followed.map((parent, index) => start(name, parse(parent), { attributes, links: index ? [] : links }));
  return new Step(
    spans,
    spans.map((span) => format(span.spanContext())),
  );
}

/**
 * Starts the span with which work enters Millrace: under a message's `traceparent` header or, for a client, the active
 * span. With neither, the sampler decides. Undefined when the work is not traced.
 */
export function startEntry(
  name: string,
  kind: keyof typeof kinds,
  traceparent: string | undefined,
  attributes: () => Attributes,
): Step | undefined {
  const parent = kind === 'client' ? trace.getSpanContext(context.active()) : parse(traceparent);
  if (!hasTracer()) return isSampled(parent) ? new Step([], [format(parent)]) : undefined;
  const span = start(name, parent, { kind: kinds[kind] });
  if (!isSampled(span.spanContext())) return undefined;
  return new Step([span.setAttributes(attributes())], [format(span.spanContext())]);
}

/** Adds traces to those of a batch, which takes each trace once and a bounded number of them. */
export function gather(batch: Traces | undefined, more: Traces | undefined): Traces | undefined {
  if (!more || (batch?.length ?? 0) >= gatheredMax) return batch;
  const gathered = [...(batch ?? [])];
  for (const parent of more) {
    const versionAndTraceId = parent.slice(0, 35);
    if (gathered.length < gatheredMax && !gathered.some((known) => known.startsWith(versionAndTraceId)))
      gathered.push(parent);
  }
  return gathered;
}

/** The sampled traces among `traceparent` values that came from outside. */
export function readTraces(values: readonly unknown[]): Traces | undefined {
  const traces = values.slice(0, gatheredMax).map(parse).filter(isSampled).map(format);
  return traces.length > 0 ? traces : undefined;
}

/** Until an SDK registers, the API's provider is a proxy with no delegate. */
function hasTracer(): boolean {
  const provider = trace.getTracerProvider() as Partial<ProxyTracerProvider>;
  return !provider.getDelegateTracer || provider.getDelegateTracer(scope) !== undefined;
}

function start(name: string, parent: SpanContext | undefined, options: object): Span {
  return trace
    .getTracer(scope)
    .startSpan(name, options, parent ? trace.setSpanContext(ROOT_CONTEXT, parent) : ROOT_CONTEXT);
}

function isSampled(span: SpanContext | undefined): span is SpanContext {
  return span !== undefined && (span.traceFlags & TraceFlags.SAMPLED) !== 0 && isSpanContextValid(span);
}

function parse(traceparent: unknown): SpanContext | undefined {
  const [, traceId, spanId, flags] = (typeof traceparent === 'string' && traceparentPattern.exec(traceparent)) || [];
  if (!traceId || !spanId || !flags) return undefined;
  return { traceId, spanId, traceFlags: Number.parseInt(flags, 16), isRemote: true };
}

function format({ traceId, spanId }: SpanContext): string {
  return `00-${traceId}-${spanId}-01`;
}
