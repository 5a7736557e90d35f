import assert from 'node:assert/strict';
import { test } from 'node:test';
import fc from 'fast-check';
import { FrameReader, replyFrame } from './frames.js';

const subject = fc.stringMatching(/^[A-Za-z0-9é_$]{1,6}(\.[a-z0-9]{1,4}){0,3}$/);
const message = fc.record({
  subject,
  sid: fc.integer({ min: 1, max: 12 }),
  reply: fc.option(subject, { nil: undefined }),
  note: fc.option(fc.stringMatching(/^[a-z]{1,9}$/), { nil: undefined }),
  data: fc.oneof(fc.uint8Array({ maxLength: 40 }), fc.constant(Buffer.from('\r\nMSG a 1 0\r\n'))),
  gap: fc.constantFrom('', ' '),
});
const line = fc.constantFrom('PING\r\n', '+OK\r\n', `INFO {"a": "${'b c '.repeat(20)}"}\r\n`, "-ERR 'M S G'\r\n");

function bytesOf(item) {
  if (typeof item === 'string') return Buffer.from(item);
  const { subject, sid, reply, note, data, gap } = item;
  const headers = Buffer.from(note ? `NATS/1.0\r\nNote: ${note}\r\n\r\n` : '');
  const sizes = `${note ? `${headers.length} ` : ''}${headers.length + data.length}`;
  const head = `${note ? 'HMSG' : 'MSG'} ${subject} ${sid} ${reply ? `${reply} ` : gap}${sizes}\r\n`;
  return Buffer.concat([Buffer.from(head), headers, data, Buffer.from('\r\n')]);
}

test('frames are the same wherever the connection cuts them, and the rest is passed on whole', () => {
  const cases = [fc.array(fc.oneof(message, line), { maxLength: 8 }), fc.array(fc.integer({ min: 1, max: 70 }))];
  const property = fc.property(...cases, (items, cuts) => {
    const seen = [];
    const receive = (each) => seen.push([each.subject, each.reply, each.header('note'), [...each.data]]);
    const reader = new FrameReader({
      receiverOf: (sid) => (sid < 12 ? receive : undefined),
      pass: (bytes) => seen.push(Buffer.from(bytes)),
    });
    let rest = Buffer.concat(items.map(bytesOf));
    for (const cut of [...cuts, rest.length]) {
      reader.read(rest.subarray(0, cut));
      rest = rest.subarray(cut);
    }
    const expected = items.map((item) =>
      item.sid < 12 ? [item.subject, item.reply, item.note, [...item.data]] : bytesOf(item),
    );
    assert.deepEqual(seen, expected);
  });
  fc.assert(property, { seed: 15, numRuns: 500 });
});

test('a reply goes to the subject that its request names', () => {
  const frames = [];
  const reader = new FrameReader({
    receiverOf: () => (request) => frames.push(replyFrame(request, Buffer.from('{}'))),
  });
  reader.read(Buffer.from('MSG a.b 3 _INBOX.x 1\r\n?\r\n'));
  assert.deepEqual(frames.map(String), ['PUB _INBOX.x 2\r\n{}\r\n']);
});
