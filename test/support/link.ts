import { once } from 'node:events';
import { connect, createServer, type Socket } from 'node:net';

type Direction = 'up' | 'down';

/** TCP proxies on loopback between one process and some ports of NATS servers. `up` is towards those ports. */
export class Link {
  url = '';
  readonly #listeners = [];
  readonly #sources = new Map<Socket, Direction>();
  #stalled: Direction[] = [];
  #isCut = false;
  #isDeaf = false;

  static async to(ports: number[]): Promise<Link> {
    const link = new Link();
    for (const port of ports) {
      const listener = createServer({ noDelay: true, allowHalfOpen: true }, (near) => link.#accept(near, port)).listen(
        0,
        '127.0.0.1',
      );
      await once(listener, 'listening');
      link.#listeners.push(listener);
    }
    link.url = link.#listeners.map((listener) => `nats://127.0.0.1:${listener.address().port}`).join(',');
    return link;
  }

  /** Holds bytes back with no sign to either side. They arrive late, after `heal`, unless `cut` comes first. */
  stall(...directions: Direction[]): void {
    this.#stalled = directions;
    for (const socket of this.#sources.keys()) this.#regulate(socket);
  }

  /** Resets every connection, and refuses new ones. */
  cut(): void {
    this.#isCut = true;
    for (const socket of this.#sources.keys()) socket.destroy();
  }

  /** Takes new connections, and neither passes their bytes on nor answers. */
  deafen(): void {
    this.#isDeaf = true;
  }

  heal(): void {
    this.#isCut = false;
    this.#isDeaf = false;
    this.stall();
  }

  close(): void {
    this.cut();
    for (const listener of this.#listeners) listener.close();
  }

  #accept(near: Socket, port: number): void {
    if (this.#isCut) return void near.destroy();
    if (this.#isDeaf)
      return void near
        .on('error', () => undefined)
        .resume()
        .unref();
    const far = connect({ port, host: '127.0.0.1', noDelay: true, allowHalfOpen: true });
    for (const [from, to, direction] of [
      [near, far, 'up'],
      [far, near, 'down'],
    ] as const) {
      this.#sources.set(from, direction);
      from.on('data', (chunk) => to.write(chunk));
      from.on('end', () => to.destroySoon());
      from.on('error', () => undefined);
      from.on('close', () => {
        this.#sources.delete(from);
        to.destroySoon();
      });
      this.#regulate(from);
    }
  }

  #regulate(socket: Socket): void {
    if (this.#stalled.includes(this.#sources.get(socket))) socket.pause();
    else socket.resume();
  }
}
