import { pause } from '@millrace/async';
import type { FileStore } from '@millrace/storage';
import type { BackupQuestion } from './protocol.js';

/** The files that say what a table holds: those of schemas, snapshots and tags, in any branch, and of owners. */
const historyFile = /^_millrace\/|\/(schema|snapshot|tag)\/[^/]+$/;
const leaseFile = /\/millrace-lease\/[^/]+$/;
const askEveryMs = 50;

/**
 * The lake as a running backup needs it to behave. While the backup looks for its moment, no table's history changes.
 * While it copies, the files that this history names stay, and are later removed as orphans.
 */
export function guardedStore(store: FileStore, ask: (question: BackupQuestion) => Promise<boolean>): FileStore {
  const changing = async <T>(name: string, change: () => Promise<T>): Promise<T> => {
    while (historyFile.test(name) && (await ask({ kind: 'is-lake-held' }))) await pause(askEveryMs);
    return change();
  };
  return {
    location: store.location,
    put: (name, content) => changing(name, () => store.put(name, content)),
    putIfAbsent: (name, bytes) => changing(name, () => store.putIfAbsent(name, bytes)),
    upload: (name, path) => changing(name, () => store.upload(name, path)),
    delete: async (name) => {
      const mayBeCopied = !historyFile.test(name) && !leaseFile.test(name);
      if (!mayBeCopied || !(await ask({ kind: 'is-history-pinned' }))) await changing(name, () => store.delete(name));
    },
    get: (name) => store.get(name),
    read: (name) => store.read(name),
    stat: (name) => store.stat(name),
    list: (directory) => store.list(directory),
    localPath: (name) => store.localPath(name),
  };
}
