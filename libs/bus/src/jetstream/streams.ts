import { MillraceError, toBuffer, versionAtLeast } from '@millrace/model';
import type { Bus, Headers, Message } from '../connection/bus.js';
import { quotedHeaders } from '../connection/headers.js';
import { type ApiFault, isAtMaxBytes, isMissing, JetStreamError, leaderless } from '../connection/nats-errors.js';
import { type AccountInfo, streamBytes } from './stream-size.js';

export interface StreamSpec {
  readonly name: string;
  readonly subjects: readonly string[];
  readonly replicas: number;
  readonly maxAgeMs?: number;
  /** The oldest messages go beyond this. Without it, none ever goes for want of room. */
  readonly maxBytes?: number;
  readonly maxMessagesPerSubject?: number;
  readonly description?: string;
}

export interface StoredMessage {
  readonly sequence: number;
  readonly data: Uint8Array;
}

export interface QuotedMessage extends StoredMessage, Pick<Message, 'subject' | 'header'> {
  /** When the server stored it, in milliseconds since 1970. */
  readonly time: number;
}

export interface StreamState {
  /** Some releases of NATS move it when a stream that exists is created again, or is updated. */
  readonly created: string;
  /** Empty if it was given none. */
  readonly description: string;
  readonly replicas: number;
  /** The subjects that it captures. */
  readonly captures: readonly string[];
  /** Whether it lies in the cluster of the server that was asked, so that no leaf node's link is between them. */
  readonly isNear: boolean;
  /** Whether its only replica is on the server that was asked. */
  readonly isLocal: boolean;
  readonly firstSequence: number;
  readonly lastSequence: number;
  readonly bytes: number;
  /** The count of messages on each subject that matches the filter. */
  readonly subjects: ReadonlyMap<string, number>;
}

interface StreamInfo {
  readonly created: string;
  readonly config: { num_replicas: number; description?: string; subjects?: string[] };
  readonly state: { first_seq: number; last_seq: number; bytes: number; subjects?: Record<string, number> };
  readonly cluster?: { name?: string; leader?: string; replicas?: { name: string }[] };
}

const apiTimeoutMs = 5000;
/** A replica that knows of no leader may only be quicker to answer than the leader is. */
const leaderGraceMs = 250;
const streamNameInUse = 10_058;
/** The account demands a size for each stream, or a smaller one. */
const sizeRefusals = new Set([10_113, 10_122]);

/** JetStream's replies are JSON that may hold an error. */
function parseReply<T>({ data }: Message): T {
  const body: T & { error?: ApiFault; stream?: string } = JSON.parse(toBuffer(data).toString());
  if (body.error) throw new JetStreamError(body.error, body.stream);
  return body;
}

function ask<T>(bus: Bus, subject: string, data: Uint8Array, timeoutMs: number, headers?: Headers): Promise<T> {
  return bus.exchange(subject, [data], timeoutMs, parseReply<T>, headers);
}

export function jetStreamApi<T>(bus: Bus, verb: string, request?: object, timeoutMs = apiTimeoutMs): Promise<T> {
  return ask(bus, `$JS.API.${verb}`, Buffer.from(request ? JSON.stringify(request) : ''), timeoutMs);
}

/** Before 2.11, a replicated stream can acknowledge two writers that both hold the same fence. */
export function checkReplicas(serverVersion: string, replicas: number): void {
  if (replicas <= 1 || versionAtLeast(serverVersion, '2.11')) return;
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
    await createStream(bus, spec, spec.maxBytes).catch(async (error: unknown) => {
      if (!(error instanceof JetStreamError && sizeRefusals.has(error.fault.err_code ?? 0))) throw error;
      await createStream(bus, spec, streamBytes(await jetStreamApi<AccountInfo>(bus, 'INFO'), spec, bus.streamBytes));
    });
  } catch (error) {
    if (!(error instanceof JetStreamError)) throw error;
    if (error.fault.err_code === streamNameInUse) return;
    // The server looks at its space before it looks for the name.
    if (error.code === 'STORAGE_FULL' && (await unlessMissing(streamState(bus, spec.name), 'stream'))) return;
    if (!/replicas > 1|no suitable peers/.test(error.message) || error.code === 'STORAGE_FULL') throw error;
    if (error.retryable && /no suitable peers/.test(error.message))
      throw error.within(`NATS cannot place ${spec.replicas} replicas until more of its servers are up`);
    throw new MillraceError('INVALID_OPTION', `NATS cannot keep ${spec.replicas} replicas (${error.message})`);
  }
}

async function createStream(bus: Bus, spec: StreamSpec, maxBytes: number | undefined): Promise<void> {
  await jetStreamApi(bus, `STREAM.CREATE.${spec.name}`, {
    name: spec.name,
    description: spec.description,
    subjects: spec.subjects,
    storage: 'file',
    num_replicas: spec.replicas,
    max_age: (spec.maxAgeMs ?? 0) * 1e6,
    max_bytes: maxBytes ?? -1,
    max_msgs_per_subject: spec.maxMessagesPerSubject ?? -1,
    discard: maxBytes !== undefined && spec.maxBytes === undefined ? 'new' : 'old',
  });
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

/** As the stream's leader has it. While there is none, it throws UNAVAILABLE. */
export async function streamState(bus: Bus, name: string, filter?: string): Promise<StreamState> {
  const { created, config, state, cluster } = await leadersInfo(bus, name, filter);
  const subjects = new Map(Object.entries(state.subjects ?? {}));
  const { num_replicas: replicas, description = '', subjects: captures = [] } = config;
  const server = bus.connection.info;
  const isNear = cluster
    ? cluster.leader === server?.server_name || (cluster.name !== undefined && cluster.name === server?.cluster)
    : server?.jetstream === true;
  const isLocal = replicas === 1 && isNear && (!cluster || cluster.leader === server?.server_name);
  const { first_seq: firstSequence, last_seq: lastSequence, bytes } = state;
  return { created, description, replicas, captures, isNear, isLocal, firstSequence, lastSequence, bytes, subjects };
}

/** A replica that knows of no leader answers too, with whatever it holds. Whoever answers lists the others as replicas. */
async function leadersInfo(bus: Bus, name: string, filter: string | undefined): Promise<StreamInfo> {
  const request = Buffer.from(filter === undefined ? '' : JSON.stringify({ subjects_filter: filter }));
  const abort = new AbortController();
  let grace: NodeJS.Timeout | undefined;
  const collect = (message: Message): StreamInfo | undefined => {
    const info = parseReply<StreamInfo>(message);
    const { leader, replicas = [] } = info.cluster ?? {};
    if (!info.cluster || (leader && !replicas.some((replica) => replica.name === leader))) return info;
    grace ??= setTimeout(() => abort.abort(leaderless(name)), leaderGraceMs);
    return undefined;
  };
  try {
    return await bus.exchange(`$JS.API.STREAM.INFO.${name}`, [request], apiTimeoutMs, collect, undefined, abort.signal);
  } finally {
    clearTimeout(grace);
  }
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
    // One stream that has reached its own size says nothing of the others.
    if (error instanceof JetStreamError && error.code === 'STORAGE_FULL' && !isAtMaxBytes(error.fault))
      bus.onStorageFull?.();
    throw error;
  }
}

/** Headers under which an append fails with VERSION_CONFLICT unless `sequence` is the subject's newest (0: none). */
export function fence(sequence: number): Headers {
  return { 'Nats-Expected-Last-Subject-Sequence': String(sequence) };
}

/** One message, as the stream's leader has it. Behind a leaf node, it must not exceed the bus's `quotableBytesMax`. */
export async function getMessage(
  bus: Bus,
  stream: string,
  which: { last_by_subj: string } | { seq: number; next_by_subj: string },
): Promise<QuotedMessage | undefined> {
  type Reply = { message: { subject: string; seq: number; time: string; data?: string; hdrs?: string } };
  const reply = await unlessMissing(jetStreamApi<Reply>(bus, `STREAM.MSG.GET.${stream}`, which), 'message');
  if (!reply) return undefined;
  const { subject, seq: sequence, time, data = '', hdrs } = reply.message;
  return { subject, sequence, time: Date.parse(time), data: Buffer.from(data, 'base64'), header: quotedHeaders(hdrs) };
}

/** Removes a subject's messages below `sequence`. */
export async function purgeBefore(bus: Bus, stream: string, subject: string, sequence: number): Promise<void> {
  // JetStream takes the sequences 0 and 1 to mean every message.
  if (sequence > 1) await jetStreamApi(bus, `STREAM.PURGE.${stream}`, { filter: subject, seq: sequence }, 30_000);
}

/**
 * As `purgeBefore`, and frees what earlier purges have left in the stream's newest file. NATS keeps that file whole, on
 * disk and in memory, until it has 8 MiB. Only a purge without a subject makes it cut the file, once that has 2 MiB.
 */
export async function purgeAndReclaim(bus: Bus, stream: string, subject: string, sequence: number): Promise<void> {
  // Older servers cut the file in a way that a crash does not leave whole, and only this server's version is known.
  const state = versionAtLeast(bus.serverVersion, '2.15.3') ? await streamState(bus, stream) : undefined;
  if (state?.isLocal && state.firstSequence < sequence) {
    const oldest = await getMessage(bus, stream, { seq: 1, next_by_subj: subject });
    // No message lies before the stream's first, so this removes that one alone.
    if (oldest?.sequence === state.firstSequence)
      await jetStreamApi(bus, `STREAM.PURGE.${stream}`, { seq: oldest.sequence + 1 }, 30_000);
  }
  await purgeBefore(bus, stream, subject, sequence);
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
