// The process that reads whole shards for `ShardChecker`. It answers each path with what is wrong there, or ''.
import { serveParent } from '@millrace/process';
import { endOfKeys, Shard } from './shard.js';

/** The walk covers the leaves of the tree, and the lookups its branches. */
function faultOf(shard: Shard): string {
  let [count, previous] = [0, ''];
  for (const { key } of shard.range({ start: '\0', end: endOfKeys })) {
    if (key <= previous || !shard.get(key)) return 'the shard is damaged: its keys are out of order';
    [count, previous] = [count + 1, key];
  }
  return count === shard.stats().entries ? '' : 'the shard is damaged: entries are missing';
}

async function check(path: string): Promise<string> {
  const shard = new Shard(path);
  try {
    return faultOf(shard);
  } catch (error) {
    const { message } = error as Error;
    return shard.isSuspect ? message : `the shard cannot be opened: ${message}`;
  } finally {
    await shard.close();
  }
}

serveParent(check);
