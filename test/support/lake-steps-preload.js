// Loaded into a lake process before its own code. It watches the two ways in which that process acts, its FileStore and
// its questions to the node, and at each step waits for the test that called `watchLakeSteps`.
import { once } from 'node:events';
import { connect } from 'node:net';
import { parent, settingsFromParent } from '@millrace/process';
import { openFileStore } from '@millrace/storage';
import { watchCommits } from './commit-steps.js';

const { location, scratchDir } = settingsFromParent();
let order;
/** The step that the last question has completed. */
let completed;
/** Whether the buckets are being made to follow the lake. */
let isFollowing = false;
let isAccepted = false;

async function report(step) {
  const socket = connect(Number(new URL(import.meta.url).searchParams.get('port')), '127.0.0.1');
  socket.write(`${JSON.stringify({ step, table: order.table, pid: process.pid, scratchDir })}\n`);
  await once(socket.resume(), 'end');
}

/** The steps that are over when a question is about to be asked, or without one, when the order is done. */
function stepsBefore({ verb, request } = {}) {
  const command = request?.command?.step ?? request?.command;
  const isMark = request?.name === 'lake';
  const follows =
    ['copy', 'replace', 'forgetTombstones'].includes(verb) || (command?.kind === 'adopt' && command.lenient);
  const accepts = isMark && request.value === null;
  const steps = [
    !isMark && completed,
    follows && !isFollowing && 'replaced',
    verb === 'offsets' && isFollowing && 'restored',
    command?.kind === 'fork-table' && 'branched',
    accepts && !isAccepted && 'accepted',
  ];
  completed =
    isMark && !accepts ? 'marks' : { seal: 'locked', settle: 'settled', 'drop-table': 'branched' }[command?.kind];
  isFollowing = follows || (isFollowing && verb !== 'offsets');
  isAccepted ||= accepts;
  return steps.filter(Boolean);
}

/** While a step is held, so is every later question. */
let passed = Promise.resolve();
function pass(steps) {
  for (const step of steps) passed = passed.then(() => report(step));
  return passed;
}

const [call, serve] = [parent.call.bind(parent), parent.serve.bind(parent)];
parent.call = (question) => pass(stepsBefore(question)).then(() => call(question));
parent.serve = (carryOut) =>
  serve(async (next) => {
    [order, completed, isFollowing, isAccepted] = [next, undefined, false, false];
    const result = await carryOut(order);
    await pass(stepsBefore());
    return result;
  });
watchCommits(Object.getPrototypeOf(openFileStore(location)), (step) => pass([step]));
