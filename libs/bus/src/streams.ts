import { hasCode, MillraceError, toBuffer } from '@millrace/model';
import type { Bus, Headers } from './bus.js';
import { type ApiFault, isMissing, JetStreamError } from './nats-errors.js';

export interface StreamSpec {
  readonly name: string;
  readonly subjects: readonly string[];
  readonly replicas: number;
  readonly maxAgeMs?: number;
  readonly maxBytes?: number;
  readonly maxMessagesPerSubject?: number;
  readonly description?: string;
}

export interface StoredMessage {
  readonly sequence: number;
  readonly data: Uint8Array;
}

export interface StreamState {
  /** Some releases of NATS move it when a stream that exists is created again, or is updated. */
  readonly created: string;
  /** Empty if it was given none. */
  readonly description: string;
  readonly replicas: number;
  readonly lastSequence: number;
  readonly bytes: number;
  /** The count of messages on each subject that matches the filter. */
  readonly subjects: ReadonlyMap<string, number>;
}

const apiTimeoutMs = 5000;
const streamNameInUse = 10_058;

/** Sends a JetStream request, whose reply is JSON that may hold an error. */
async function ask<T>(bus: Bus, subject: string, data: Uint8Array, timeoutMs: number, headers?: Headers): Promise<T> {
  const reply = await bus.request(subject, data, timeoutMs, headers);
  const body: T & { error?: ApiFault } = JSON.parse(toBuffer(reply.data).toString());
  if (body.error) throw new JetStreamError(body.error);
  return body;
}

export function jetStreamApi<T>(bus: Bus, verb: string, request?: object, timeoutMs = apiTimeoutMs): Promise<T> {
  return ask(bus, `$JS.API.${verb}`, Buffer.from(request ? JSON.stringify(request) : ''), timeoutMs);
}

/** Before 2.11, a replicated stream can acknowledge two writers that both hold the same fence. */
export function checkReplicas(serverVersion: string, replicas: number): void {
  const [major = 0, minor = 0] = serverVersion.split('.').map(Number);
  if (replicas <= 1 || major > 2 || (major === 2 && minor >= 11)) return;
  const reason = `nats-server ${serverVersion} cannot fence a replicated stream`;
  throw new MillraceError('UNSUPPORTED', `${replicas} replicas need nats-server 2.11 or newer: ${reason}`);
}

/**
 * Makes sure that a stream exists. One that does keeps its configuration, and is not created again: before 2.12.15 and
 * 2.14.5 that moves its time of creation, by which NATS tells a stream from an earlier one of the same name.
 */
export async function ensureStream(bus: Bus, spec: StreamSpec): Promise<void> {
  checkReplicas(bus.serverVersion, spec.replicas);
  if (await unlessMissing(streamState(bus, spec.name), 'stream')) return;
  try {
    await jetStreamApi(bus, `STREAM.CREATE.${spec.name}`, {
      name: spec.name,
      description: spec.description,
      subjects: spec.subjects,
      storage: 'file',
      num_replicas: spec.replicas,
      max_age: (spec.maxAgeMs ?? 0) * 1e6,
      max_bytes: spec.maxBytes ?? -1,
      max_msgs_per_subject: spec.maxMessagesPerSubject ?? -1,
    });
  } catch (error) {
    if (!(error instanceof JetStreamError)) throw error;
    if (error.fault.err_code === streamNameInUse) return;
    // The server looks at its space before it looks for the name.
    if (error.code === 'STORAGE_FULL' && (await unlessMissing(streamState(bus, spec.name), 'stream'))) return;
    if (!/replicas > 1|no suitable peers/.test(error.message) || /storage/.test(error.message)) throw error;
    throw new MillraceError('INVALID_OPTION', `NATS cannot keep ${spec.replicas} replicas (${error.message})`);
  }
}

export async function deleteStream(bus: Bus, name: string): Promise<void> {
  await unlessMissing(jetStreamApi(bus, `STREAM.DELETE.${name}`), 'stream');
}

/** The streams that capture subjects under `filter`. */
export async function streamNames(bus: Bus, filter: string): Promise<string[]> {
  const names: string[] = [];
  for (;;) {
    const request = { subject: filter, offset: names.length };
    const page = await jetStreamApi<{ streams: string[] | null; total: number }>(bus, 'STREAM.NAMES', request);
    names.push(...(page.streams ?? []));
    if (!page.streams?.length || names.length >= page.total) return names;
  }
}

export async function streamState(bus: Bus, name: string, filter?: string): Promise<StreamState> {
  type Info = {
    created: string;
    config: { num_replicas: number; description?: string };
    state: { last_seq: number; bytes: number; subjects?: Record<string, number> };
  };
  const request = filter === undefined ? undefined : { subjects_filter: filter };
  const { created, config, state } = await jetStreamApi<Info>(bus, `STREAM.INFO.${name}`, request);
  const subjects = new Map(Object.entries(state.subjects ?? {}));
  const { num_replicas: replicas, description = '' } = config;
  return { created, description, replicas, lastSequence: state.last_seq, bytes: state.bytes, subjects };
}

/** Stores a message and returns its sequence. An error does not prove that it was not stored. */
export async function append(
  bus: Bus,
  subject: string,
  data: Uint8Array,
  headers?: Headers,
  timeoutMs = apiTimeoutMs,
): Promise<number> {
  try {
    return (await ask<{ seq: number }>(bus, subject, data, timeoutMs, headers)).seq;
  } catch (error) {
    if (hasCode(error, 'STORAGE_FULL')) bus.onStorageFull?.();
    throw error;
  }
}

/** Headers under which an append fails with VERSION_CONFLICT unless `sequence` is the subject's newest (0: none). */
export function fence(sequence: number): Headers {
  return { 'Nats-Expected-Last-Subject-Sequence': String(sequence) };
}

/** The newest message of a subject, as the stream's leader has it. */
export async function lastMessage(bus: Bus, stream: string, subject: string): Promise<StoredMessage | undefined> {
  type Reply = { message: { seq: number; data?: string } };
  const request = jetStreamApi<Reply>(bus, `STREAM.MSG.GET.${stream}`, { last_by_subj: subject });
  const reply = await unlessMissing(request, 'message');
  return reply && { sequence: reply.message.seq, data: Buffer.from(reply.message.data ?? '', 'base64') };
}

/** The sequence of the first message under `filter` from sequence `from` on, as the stream's leader has it. */
export async function nextSequence(
  bus: Bus,
  stream: string,
  filter: string,
  from: number,
): Promise<number | undefined> {
  type Reply = { message: { seq: number } };
  const request = jetStreamApi<Reply>(bus, `STREAM.MSG.GET.${stream}`, { seq: from, next_by_subj: filter });
  return (await unlessMissing(request, 'message'))?.message.seq;
}

/** Removes a subject's messages below `sequence`. */
export async function purgeBefore(bus: Bus, stream: string, subject: string, sequence: number): Promise<void> {
  // JetStream takes the sequences 0 and 1 to mean every message.
  if (sequence > 1) await jetStreamApi(bus, `STREAM.PURGE.${stream}`, { filter: subject, seq: sequence }, 30_000);
}

export async function purgeSubject(bus: Bus, stream: string, subject: string): Promise<void> {
  await jetStreamApi(bus, `STREAM.PURGE.${stream}`, { filter: subject }, 30_000);
}

async function unlessMissing<T>(request: Promise<T>, what: 'stream' | 'message'): Promise<T | undefined> {
  try {
    return await request;
  } catch (error) {
    if (isMissing(error, what)) return undefined;
    throw error;
  }
}
