// The child's end: what the `main` module of a `Child` uses.
import { Channel } from './channel.js';

/** The line to the node that started this process. */
export const parent = new Channel((message) => process.send?.(message, () => undefined));

export function settingsFromParent<Settings>(): Settings {
  return JSON.parse(process.argv[2] as string);
}

/** Answers the node's requests, and ends this process when the node is gone. */
export function serveParent<Request>(handle: (request: Request) => Promise<unknown>): void {
  parent.serve(handle);
  process.on('message', (message) => parent.receive(message));
  // A terminal's Ctrl-C reaches the whole process group, but it is for the node to end its children.
  process.on('SIGINT', () => undefined);
  process.on('disconnect', () => process.kill(process.pid, 'SIGKILL'));
}
