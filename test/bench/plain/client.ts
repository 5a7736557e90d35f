/** What any NATS client can do, without the SDK. Millrace and the ceilings get the same code. */
import { fileURLToPath } from 'node:url';
import { connect, createInbox, type NatsConnection } from 'nats';
import { Driver } from '../driver.js';

export const connectPlain = (servers: string | string[]) => connect({ servers, noAsyncTraces: true });

export const subjectOf = (verb: 'events' | 'lookup' | 'write', table: string) => `millrace.${verb}.default.${table}`;

export const jsonOf = (value: unknown) => Buffer.from(JSON.stringify(value));

/** A process of its own that takes the commands of prober.ts, so that its clock never waits for the load's event loop. */
export function startProber(servers: string): Driver {
  const script = fileURLToPath(new URL('prober.ts', import.meta.url));
  return new Driver(process.execPath, ['--import', 'tsx', script, servers]);
}

/**
 * Sends each payload as a request, with up to `window` unanswered, and fails on a reply that `isRight` refuses. It makes
 * no promise or timer for each, as the client's own calls do, or the client would be the ceiling.
 */
export function flood(
  connection: NatsConnection,
  subject: string,
  payloads: readonly Uint8Array[],
  window: number,
  isRight: (reply: Buffer) => boolean,
): Promise<void> {
  const reply = createInbox();
  let [sent, answered] = [0, 0];
  const send = () => {
    while (sent < payloads.length && sent - answered < window) connection.publish(subject, payloads[sent++], { reply });
  };
  return new Promise((resolve, reject) => {
    connection.subscribe(reply, {
      max: payloads.length,
      callback: (error, { data }) => {
        const body = error ? undefined : Buffer.from(data.buffer, data.byteOffset, data.length);
        if (!body || !isRight(body)) return reject(error ?? new Error(`${subject} answered "${body}"`));
        if (++answered === payloads.length) resolve();
        else if (sent - answered <= window / 2) send();
      },
    });
    send();
  });
}

const isAck = (reply: Buffer) => reply.length > 0 && !reply.includes('"error"');

/** Resolves when JetStream has acknowledged every payload. */
export const publishAll = (connection: NatsConnection, subject: string, payloads: Uint8Array[], window = 2000) =>
  flood(connection, subject, payloads, window, isAck);

/** Gives `use` the name and subject of a new stream on disk. The stream must then hold as many messages as `use` returns. */
export async function withBareStream(
  connection: NatsConnection,
  use: (place: { stream: string; subject: string }) => Promise<number>,
) {
  const { streams } = await connection.jetstreamManager();
  await streams.add({ name: 'bare', subjects: ['bare.stream'] });
  const count = await use({ stream: 'bare', subject: 'bare.stream' });
  const { messages } = (await streams.info('bare')).state;
  if (messages !== count) throw new Error(`the stream holds ${messages} of ${count} messages`);
  await streams.delete('bare');
}
