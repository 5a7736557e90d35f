// The process that reads whole shards for `ShardChecker`. It answers each path with what is wrong there, or ''.
import { serveParent } from '@millrace/process';
import { convertFirstLayout } from './first-layout.js';
import { endOfKeys, startOfKeys } from './layout.js';
import { Shard } from './shard.js';

/** The walk covers every block and value, and finds each through the branches of LMDB's tree. */
function faultOf(shard: Shard): string {
  let [count, previous] = [0, ''];
  const isInOrder = shard.walk({ start: startOfKeys, end: endOfKeys }, (entry) => {
    const key = entry.key();
    if (key <= previous) return false;
    entry.value();
    count++;
    previous = key;
    return true;
  });
  if (!isInOrder) return 'the shard is damaged: its keys are out of order';
  return count === shard.stats().entries ? '' : 'the shard is damaged: entries are missing';
}

async function check(path: string): Promise<string> {
  const shard = new Shard(path);
  try {
    await convertFirstLayout(path);
    return faultOf(shard);
  } catch (error) {
    const { message } = error as Error;
    return shard.isSuspect ? message : `the shard cannot be opened: ${message}`;
  } finally {
    await shard.close();
  }
}

serveParent(check);
