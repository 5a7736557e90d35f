import assert from 'node:assert/strict';
import { test } from 'node:test';
import fc from 'fast-check';
import { decodeCommit, encodeCommit, sameWriter } from './commit.js';
import { decodeLogMessage, encodeLogMessage, idOf } from './log-message.js';

const hourMs = 3_600_000;
const large = fc.oneof(
  fc.nat(300),
  fc.maxSafeNat().map((value) => Math.floor(value / 4)),
);
const bytes = (options) => fc.uint8Array(options).map((array) => Buffer.from(array));
const plainly = (value) => JSON.parse(JSON.stringify(value));

const commits = fc
  .record({
    offset: large,
    time: large,
    traces: fc.option(fc.array(fc.string(), { minLength: 1 }), { nil: undefined }),
    parts: fc.array(
      fc.record({
        schema: fc.nat(),
        partition: fc.nat(),
        kinds: bytes({ minLength: 1 }),
        batch: bytes(),
        form: fc.nat(7),
      }),
      { maxLength: 40, size: 'max' },
    ),
    writers: fc.array(
      fc.record({
        id: fc.constantFrom(sameWriter, 'client:é', 'events:1'),
        position: large,
        hours: fc.nat(200),
        notes: fc.constantFrom([], [], [{ position: 1, missed: 2 }]),
        fingerprint: fc.constantFrom(null, null, 'print'),
      }),
      { maxLength: 2 },
    ),
    marks: fc.constantFrom([], [['m', { version: 1, value: Buffer.of(1) }]], [['gone', null]]),
    start: fc.option(fc.record({ offset: fc.nat(), sequence: fc.nat() }), { freq: 2 }),
    tombstones: fc.constantFrom(undefined, [['key', Buffer.of(2)]]),
  })
  .map(({ offset, time, traces, parts, writers, ...rest }) => {
    let next = offset;
    const segments = parts.map(({ form, kinds, ...part }) => {
      next += kinds.length;
      const asRows = [undefined, 'none', 'zstd', 'lz4'][form >> 1];
      return {
        ...part,
        offset: next - kinds.length,
        count: kinds.length,
        time,
        kinds: form & 1 ? kinds : null,
        asRows,
        traces,
      };
    });
    const states = writers.map(({ id, hours, ...state }) => [
      id,
      { ...state, expiresAt: hours && time + hours * hourMs },
    ]);
    return { ...rest, offset, count: next - offset, time, segments, writers: states };
  });

test('a commit comes back as it was, in either form', () => {
  fc.assert(
    fc.property(commits, fc.boolean(), (commit, isCompact) => {
      assert.deepEqual(plainly(decodeCommit(encodeCommit(commit, isCompact))), plainly(commit));
    }),
    { seed: 3, numRuns: 300 },
  );
});

test('a compact commit never forgets a writer sooner than it should', () => {
  for (const keepMs of [-5, 1, hourMs, hourMs + 1]) {
    const writers = [['w', { position: 1, notes: [], expiresAt: 1000 + keepMs, fingerprint: null }]];
    const commit = { offset: 0, count: 0, time: 1000, segments: [], writers, marks: [], start: null };
    assert.equal(
      decodeCommit(encodeCommit(commit, true)).writers[0][1].expiresAt,
      1000 + (keepMs > hourMs ? 2 : 1) * hourMs,
    );
  }
});

test('a log message comes back with its id, whether it carries one or not', () => {
  const messages = fc.record({
    epoch: large,
    previous: large,
    snapshot: fc.option(fc.record({ sequence: large, time: large })),
    parts: fc.integer({ min: 1, max: 2 }),
    data: bytes({ maxLength: 1100, size: 'max' }),
  });
  fc.assert(
    fc.property(messages, fc.boolean(), (fields, isCompact) => {
      const message = { ...fields, part: fields.parts - 1, id: idOf(fields.data, isCompact) };
      assert.deepEqual(plainly(decodeLogMessage(encodeLogMessage(message, isCompact))), plainly(message));
    }),
    { seed: 4, numRuns: 200 },
  );
});

test('a newer format is refused', () => {
  assert.throws(() => decodeCommit(Buffer.of(4, 0)), { code: 'UNKNOWN_FORMAT' });
  assert.throws(() => decodeLogMessage(Buffer.of(3, 0)), { code: 'UNKNOWN_FORMAT' });
});
