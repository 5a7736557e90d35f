import assert from 'node:assert/strict';
import { test } from 'node:test';
import { ByteReader, ByteWriter } from '@millrace/model';
import { seededRandom } from '../../../../test/support/index.js';
import { Memtable, noRecord } from './memtable.js';

test('gets and ranges equal those of a sorted map, for keys that start one another and values that grow', async () => {
  const random = seededRandom(5);
  const [table, model] = [new Memtable(), new Map()];
  const key = () => Array.from({ length: random.below(11) }, () => '\0\x01\x80\xff'[random.below(4)]).join('');
  const textOf = (record) => {
    const input = new ByteReader(Buffer.alloc(0));
    table.readValue(record, input);
    return input.buffer.toString('utf8', input.at, input.end);
  };
  const entriesOf = (records) => [...records].map((record) => [table.keyOf(record), textOf(record)]);
  const sorted = () => [...model].sort(([left], [right]) => (left < right ? -1 : 1));
  for (let step = 0; step < 20_000; step++) {
    const [written, read, value] = [key(), key(), new ByteWriter()];
    model.set(written, String(step).repeat(random.below(30)));
    value.utf8(model.get(written));
    table.setValue(table.claim(written), value);
    assert.equal(table.find(read) === noRecord ? undefined : textOf(table.find(read)), model.get(read));
    if (random.below(step < 500 ? 3 : 3000) > 0) continue;
    const [start, end, limit] = [key(), key(), 1 + random.below(400)];
    const expected = sorted().filter(([each]) => each >= start && each < end);
    assert.deepEqual(entriesOf(table.range({ start, end }, limit)), expected.slice(0, limit));
  }
  assert.deepEqual(entriesOf(await table.all()), sorted());
});
