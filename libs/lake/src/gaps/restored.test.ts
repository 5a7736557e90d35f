import assert from 'node:assert/strict';
import { test } from 'node:test';
import { isDoubtful, restoredAt, strayIn, strayInHistory } from './restored.js';

const table = { id: 'g', nextPartitionId: 2, partitions: [{ id: 1 }], lake: { epoch: 0, handovers: [] } };
const checkpoint = { cluster: 'a', generation: 'g', offsets: [5, 5], nextPartitionId: 2, dropped: 0 };
const fork = (from, cluster, heads = [5, 7]) => restoredAt(from, { cluster, time: 100, heads: [['g', heads]] });

test("another cluster's checkpoint counts only up to where the table parted from that cluster", () => {
  const twice = fork(fork(table, 'a'), 'b', [9, 9]);
  assert.equal(strayIn(twice, checkpoint), undefined);
  assert.equal(strayIn(twice, { ...checkpoint, cluster: 'b', offsets: [9, 9] }), undefined);
  for (const later of [{ offsets: [6, 5] }, { nextPartitionId: 3 }, { dropped: 1 }])
    assert.match(strayIn(twice, { ...checkpoint, ...later }), /newer/);
  assert.match(strayIn({ ...twice, id: 'h' }, { ...checkpoint, generation: 'h' }), /newer/);
  assert.match(strayIn(twice, { ...checkpoint, cluster: 'c' }), /another cluster/);
  assert.match(strayIn(table, { ...checkpoint, epoch: 0 }), /another cluster/);
  assert.equal(strayIn(table, checkpoint), undefined);
});

test('with a backup of version 1, the snapshots show an overwrite that falls between it and the lake', async () => {
  const commit = (id, commitKind, timeMillis) => ({ id, commitKind, timeMillis, deltaRecordCount: 1 });
  const found = (of, ...snapshots) => strayInHistory({ snapshots: async () => snapshots }, of, checkpoint);
  const [plain, replaced] = [0, 4].map((epoch) => fork({ ...table, lake: { epoch, handovers: [] } }, undefined));
  const first = commit(1, 'APPEND', 10);
  assert.equal(await found(plain, first, commit(2, 'COMPACT', 200)), undefined);
  assert.match(await found(plain, first, commit(2, 'OVERWRITE', 200)), /newer/);
  assert.match(await found(replaced, first), /before the rows were last replaced/);
  assert.equal(await found(replaced, first, commit(2, 'OVERWRITE', 50)), undefined);
  assert.deepEqual([isDoubtful(plain, checkpoint), isDoubtful(replaced, checkpoint)], [false, true]);
});
