import { randomUUID } from 'node:crypto';
import { join } from 'node:path';
import { answerQuestion, type Link } from '@millrace/access';
import { type Bus, isHistoryPinned, isLakeHeld } from '@millrace/bus';
import { MillraceError } from '@millrace/model';
import { Child, type Exit, ProcessPool } from '@millrace/process';
import type { ProcessSettings, Question } from './protocol.js';

/** Most orders take less time than a new process does, so another starts only once all have been busy for this long. */
const growAfterMs = 1500;

/**
 * The lake processes of one node. Killing one is safe at any moment. A table, and each bucket that a job follows, has
 * at most one order waiting.
 */
export function lakeProcesses(settings: ProcessSettings, link: Link, bus: Bus): ProcessPool {
  const { heapBytes, processesMax } = settings.limits;
  const answer = async (question: Question): Promise<unknown> => {
    if (question.kind === 'is-lake-held') return isLakeHeld(bus);
    return question.kind === 'is-history-pinned' ? isHistoryPinned(bus) : answerQuestion(link, question);
  };
  const start = (): Child => {
    const scratchDir = join(settings.scratchDir, randomUUID());
    const child = new Child({
      main: new URL('./main.js', import.meta.url),
      settings: { ...settings, scratchDir },
      execArgv: [`--max-old-space-size=${Math.floor(heapBytes / 2 ** 20)}`],
      scratchDir,
      errorOf,
    });
    child.answerWith(answer);
    return child;
  };
  return new ProcessPool(start, { processesMax, growAfterMs });
}

function errorOf({ how, report }: Exit): MillraceError {
  const said = /^.*(Error\b|out of memory).*/m.exec(report)?.[0].slice(0, 300);
  return new MillraceError('UNAVAILABLE', `the lake's process ended with ${how}${said ? `: ${said}` : ''}`);
}
