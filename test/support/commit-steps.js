/**
 * Makes a FileStore await `onStep` at each step of a Paimon commit, which it tells from the files that are touched:
 * 'data', 'vectors' and 'manifests' once those are written, then 'snapshot', with which the commit has happened, and 'hint'.
 * `onStep` may itself commit. It is plain JavaScript, since lake processes load it too.
 */
export function watchCommits(store, onStep) {
  const { put, putIfAbsent, read, upload } = store;
  let last = 'hint';
  const pass = async (step) => {
    last = 'hint';
    await onStep(step);
    last = step;
  };
  store.upload = function (name, path) {
    last = 'hint';
    return upload.call(this, name, path);
  };
  store.put = async function (name, content) {
    const directory = name.split('/').at(-2);
    if (last === 'hint' && (directory === 'index' || directory === 'manifest')) await pass('data');
    if (directory === 'manifest' && last === 'data') await pass('vectors');
    // A commit that has lost a race writes some manifests again.
    if (directory === 'manifest') last = 'vectors';
    await put.call(this, name, content);
    if (last === 'snapshot' && name.endsWith('/LATEST')) await pass('hint');
  };
  store.read = async function (name) {
    if (last === 'vectors' && name.endsWith('/LATEST')) await pass('manifests');
    return read.call(this, name);
  };
  store.putIfAbsent = async function (name, bytes) {
    const isCreated = await putIfAbsent.call(this, name, bytes);
    if (isCreated && /\/snapshot-\d+$/.test(name)) await pass('snapshot');
    return isCreated;
  };
  return store;
}
