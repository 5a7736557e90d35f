import assert from 'node:assert/strict';
import { test } from 'node:test';
import { Counter, Gauge, LabelValues } from './instruments.js';
import { prometheusText } from './prometheus.js';
import { gather, readTraces, startEntry, startStep } from './tracing.js';

const parent = (trace, span = 1, flags = '01') =>
  `00-${`${trace}`.padStart(32, '0')}-${`${span}`.padStart(16, '0')}-${flags}`;

test('with no SDK, sampled parents pass through and nothing else makes a step', () => {
  const enter = (header) => startEntry('a', 'server', header, assert.fail)?.traces;
  assert.deepEqual(
    [undefined, 'nonsense', parent(1, 1, '00'), parent(0), parent(1, 0)].map(enter),
    Array(5).fill(undefined),
  );
  assert.deepEqual(startStep('b', enter(parent(1)), {}).traces, [parent(1)]);
  assert.deepEqual(readTraces([7, null, parent(2, 1, '03')]), [parent(2)]);
});

test('a batch takes each trace once, and a bounded number of them', () => {
  assert.deepEqual(gather([parent(1)], [parent(1, 2), parent(2)]), [parent(1), parent(2)]);
  const many = gather(
    undefined,
    Array.from({ length: 100 }, (_, trace) => parent(trace + 1)),
  );
  assert.deepEqual([many.length, startStep('a', many, {}).traces.length], [64, 8]);
});

test('a gauge adds up its readings, until their owners stop', async () => {
  const [gauge, abort] = [new Gauge({ name: 'g', help: '' }), new AbortController()];
  for (const read of [() => 1, async () => 2]) gauge.observe(read, abort.signal);
  assert.deepEqual((await gauge.snapshot()).series.get(''), [3]);
  abort.abort();
  assert.deepEqual((await gauge.snapshot()).series.get(''), [0]);
});

test('a reading that fails or is slow takes its series out, and no other', async (t) => {
  t.mock.timers.enable({ apis: ['setTimeout'] });
  const labels = new LabelValues();
  labels.declare(() => ['well', 'failed', 'slow', 'unknown']);
  const [gauge, { signal }] = [new Gauge({ name: 'g', help: '' }, labels), new AbortController()];
  const scrape = async () => {
    const taking = gauge.snapshot();
    await new Promise(setImmediate);
    t.mock.timers.tick(1500);
    const { series, unread } = await taking;
    return [Object.fromEntries(series), unread];
  };
  const slow = t.mock.fn(() => new Promise(() => {}));
  gauge.observe(() => Object.entries({ well: 1, failed: 1, slow: 1, unknown: undefined }), signal);
  gauge.observe(assert.fail, signal, 'failed');
  gauge.observe(slow, signal, 'slow');
  gauge.observe(() => 2, signal, 'well');
  assert.deepEqual(await scrape(), [{ '(other)': [0], well: [3] }, 3]);
  gauge.observe(assert.fail, signal);
  assert.deepEqual(await scrape(), [{}, 5]);
  assert.equal(slow.mock.callCount(), 1);
});

test('each worker keeps its own series under one heading, with its labels escaped', () => {
  const labels = new LabelValues();
  labels.declare(() => ['a"\\\n']);
  const counter = new Counter({ name: 'c', help: 'Help.', label: 'job' }, labels);
  counter.add(2, 'undeclared');
  const of = (worker) => [`c{job="(other)",worker="${worker}"} 2`, `c{job="a\\"\\\\\\n",worker="${worker}"} 0`];
  const text = prometheusText([[counter.snapshot()], undefined, [counter.snapshot()]]);
  assert.deepEqual(text.split('\n'), ['# HELP c Help.', '# TYPE c counter', ...of(0), ...of(2), '']);
});
