import { randomUUID } from 'node:crypto';
import { jetStreamApi } from '@millrace/bus';
import { versionAtLeast } from '@millrace/model';
import type { ClusterContext } from '../context.js';
import { areNodesUpgraded } from '../membership/upgrade.js';
import { eventsStream, reserveStream } from '../stores/stores.js';
import { idWindowSeconds } from './recent-ids.js';

interface StreamInfo {
  readonly config: { readonly duplicate_window?: number; readonly sources?: readonly object[] };
  readonly state: { readonly messages: number; readonly last_seq: number; readonly last_ts: string };
  /** The server's time. */
  readonly ts?: string;
}

/** The shortest window that NATS takes, in nanoseconds. */
const windowMin = 100e6;

/**
 * Takes the check of `Nats-Msg-Id` away from the events stream, where one table's id would count for all. From 2.14 on,
 * NATS lets a stream go without it if the stream has a source, so it is given one that never delivers. Older servers get
 * their shortest window.
 */
export class DuplicateWindow {
  /** By then every id that only NATS knows has lapsed. */
  #safeAt: number | undefined;

  constructor(private readonly cluster: ClusterContext) {}

  /** Does nothing while that would let a repeat through. */
  async close(): Promise<void> {
    const { bus } = this.cluster;
    const stream = eventsStream(bus);
    const wanted = versionAtLeast(bus.serverVersion, '2.14') ? 0 : windowMin;
    if (!(await areNodesUpgraded(this.cluster))) return;
    const { config, state, ts } = await jetStreamApi<StreamInfo>(bus, `STREAM.INFO.${stream}`);
    const { duplicate_window: window = 0, sources = [] } = config;
    // A longer window than ours is an operator's choice.
    if (window <= wanted || window > idWindowSeconds * 1e9) return;
    const quietMs = (ts === undefined ? Date.now() : Date.parse(ts)) - Date.parse(state.last_ts);
    // Older nodes kept no ids of the events that they removed.
    this.#safeAt ??= state.messages === state.last_seq ? 0 : performance.now() + window / 1e6 - quietMs;
    if (performance.now() < this.#safeAt) return;
    const idle = { name: reserveStream(bus), filter_subject: bus.subjects.of('reserve', randomUUID()) };
    const needsSource = wanted === 0 && sources.length === 0;
    const update = { ...config, duplicate_window: wanted, ...(needsSource && { sources: [idle] }) };
    await jetStreamApi(bus, `STREAM.UPDATE.${stream}`, update);
  }
}
