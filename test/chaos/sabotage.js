/** Preloaded into nodes as `sabotage.js?fencing` or `sabotage.js?deduplication`, to show that the checker notices. */
import { randomUUID } from 'node:crypto';
import { WritePath } from '../../libs/bucket/dist/write/write-path.js';
import { Bus } from '../../libs/bus/dist/index.js';

const safeguard = new URL(import.meta.url).search.slice(1);

if (safeguard === 'fencing') {
  const { exchange } = Bus.prototype;
  Bus.prototype.exchange = function (subject, payloads, timeoutMs, collect, headers, signal) {
    const unfenced = subject.startsWith('millrace.log.') ? undefined : headers;
    return exchange.call(this, subject, payloads, timeoutMs, collect, unfenced, signal);
  };
}

if (safeguard === 'deduplication') {
  const { write } = WritePath.prototype;
  WritePath.prototype.write = function (request) {
    return write.call(this, { ...request, writer: { ...request.writer, id: randomUUID(), after: 0 } });
  };
}
