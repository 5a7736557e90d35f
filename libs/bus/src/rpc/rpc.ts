import { type ErrorBody, MillraceError } from '@millrace/model';
import { readTraces, type Traces } from '@millrace/telemetry';
import type { Bus, Headers, Message, Subscription } from '../connection/bus.js';
import type { Caller } from './address.js';
import { Assembly, isFragment, messageBytesMax, packEnvelope, unpackEnvelope } from './envelope.js';

/** A request may name the traces that it belongs to. On NATS the first travels as the `traceparent` header. */
interface Traced {
  traces?: Traces | undefined;
}

type Outcome<T> = { readonly value: T } | { readonly error: ErrorBody };

/** Sends one internal request and returns its reply, or throws the error that came back. */
export async function callSubject<T>(bus: Bus, subject: string, request: unknown, timeoutMs: number): Promise<T> {
  let assembly: Assembly | undefined;
  const collect = ({ data }: Message): Uint8Array | undefined => {
    if (!isFragment(data)) return data;
    assembly ??= new Assembly();
    return assembly.add(data);
  };
  const traces = (request as Traced | null)?.traces;
  const payloads = packEnvelope(
    traces ? { ...(request as Traced), traces: traces.slice(1) } : request,
    bus.payloadBytesMax,
  );
  const bytes = payloads.reduce((sum, { length }) => sum + length, 0);
  const message = await bus.flow.send(subject, bytes, timeoutMs, () =>
    bus.exchange(subject, payloads, timeoutMs, collect, traceHeaders(traces)),
  );
  const outcome = unpackEnvelope<Outcome<T>>(message);
  if ('error' in outcome) throw MillraceError.fromBody(outcome.error);
  return outcome.value;
}

export function traceHeaders(traces: Traces | undefined): Headers | undefined {
  return traces?.[0] === undefined ? undefined : { traceparent: traces[0] };
}

/** Whatever the sender put there, a handler finds well-formed traces or none. */
function withTraces(request: Traced | null, message: Message): unknown {
  if (request?.traces === undefined) return request;
  const rest = Array.isArray(request.traces) ? request.traces : [];
  request.traces = readTraces([message.header('traceparent'), ...rest]);
  return request;
}

/** Reaches every actor through NATS. */
export function remoteCaller(bus: Bus): Caller {
  return {
    call: (address, verb, request, timeoutMs) =>
      callSubject(bus, bus.subjects.actor(address, verb), request, timeoutMs),
  };
}

export type RequestHandler = (subject: string, request: unknown, bytes: number) => Promise<unknown>;

/** Fragments held for requests that are not yet whole; beyond either bound the oldest request is dropped. */
const assemblyBytesMax = 4 * messageBytesMax;
const assembliesMax = 1024;

/** Answers internal requests on any number of subjects. */
export class RequestServer {
  readonly #assemblies = new Map<string, Assembly>();

  constructor(
    private readonly bus: Bus,
    private readonly handle: RequestHandler,
  ) {}

  listen(subject: string): Subscription {
    return this.bus.subscribe(subject, (message) => void this.#serve(message));
  }

  async #serve(message: Message): Promise<void> {
    let payloads: Uint8Array[];
    try {
      const whole = isFragment(message.data) ? this.#assemble(message) : message.data;
      if (!whole) return;
      const value = await this.handle(message.subject, withTraces(unpackEnvelope(whole), message), whole.length);
      payloads = packEnvelope({ value }, this.bus.payloadBytesMax);
    } catch (error) {
      payloads = packEnvelope({ error: MillraceError.from(error).toBody() }, this.bus.payloadBytesMax);
    }
    for (const payload of payloads) this.bus.respond(message, payload);
  }

  #assemble({ subject, reply, data }: Message): Uint8Array | undefined {
    const key = `${subject} ${reply}`;
    const assembly = this.#assemblies.get(key) ?? new Assembly();
    this.#assemblies.delete(key);
    const whole = assembly.add(data);
    if (whole) return whole;
    this.#assemblies.set(key, assembly);
    let held = [...this.#assemblies.values()].reduce((sum, { bytes }) => sum + bytes, 0);
    for (const [oldest, { bytes }] of this.#assemblies) {
      if (held <= assemblyBytesMax && this.#assemblies.size <= assembliesMax) break;
      this.#assemblies.delete(oldest);
      held -= bytes;
    }
    return undefined;
  }
}
