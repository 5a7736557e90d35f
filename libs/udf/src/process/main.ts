// A process that runs users' functions, for one request of its node at a time.
import { type ErrorBody, MillraceError, type Row, weightOf } from '@millrace/model';
import { reportDescriptor, serveParent, settingsFromParent, startWatchdog } from '@millrace/process';
import { compileExpression } from '@millrace/sql';
import { FunctionLibrary } from '../library.js';
import type { ProcessSettings, Replies, Request } from './protocol.js';

/** A reply is sent once it has taken this long or grown this large, so that other jobs get their turn. */
const replyMsMax = 250;
const replyBytesMax = 8 * 1024 * 1024;
const idleBeatMs = 100;

const { directory, functionTimeoutMs, functionMemoryBytes } = settingsFromParent<ProcessSettings>();
const library = new FunctionLibrary(directory);
const beat = startWatchdog({
  residentBytesMax: process.memoryUsage.rss() + functionMemoryBytes,
  silenceMsMax: functionTimeoutMs,
  reportTo: reportDescriptor,
});
let isBusy = false;

async function evaluate({ exprs, rows, nowMs }: Request & { kind: 'evaluate' }): Promise<Replies['evaluate']> {
  const context = { ...(await library.contextFor(exprs)), clock: { now: () => nowMs } };
  const evaluators = exprs.map((expr) => compileExpression(expr, context));
  const outcomes: (Row | ErrorBody)[] = [];
  const deadline = performance.now() + replyMsMax;
  let bytes = 0;
  for (const row of rows) {
    beat();
    try {
      const values = evaluators.map((evaluator) => evaluator(row));
      bytes += weightOf(values);
      outcomes.push(values);
    } catch (error) {
      outcomes.push(MillraceError.from(error).toBody());
    }
    if (bytes > replyBytesMax || performance.now() > deadline) break;
  }
  return outcomes;
}

serveParent(async (request: Request): Promise<Replies[Request['kind']]> => {
  isBusy = true;
  beat();
  try {
    return request.kind === 'load' ? (await library.load(request.module)).type : await evaluate(request);
  } finally {
    isBusy = false;
    beat();
  }
});
// A function may have left a timer behind that never returns. Then these beats stop too.
setInterval(() => isBusy || beat(), idleBeatMs);
