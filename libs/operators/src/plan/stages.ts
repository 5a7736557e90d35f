import { typesOf } from '@millrace/model';
import type { Stage, StageTime } from '../job-plan.js';
import { growthOf } from './growth.js';
import type { JobSettings } from './settings.js';
import { type Branch, type Feeder, isRepeatable, type Stream } from './stream.js';

/** The stages that make a stream, each before the one that it sends to. */
export function stagesOf(last: Stream, { stateTtlMs, idleMs }: JobSettings): Stage[] {
  const order: { branch: Branch; fields: Stream['fields']; to?: Feeder & { readonly branch: Branch } }[] = [];
  const visit = ({ branches, fields }: Stream, to?: Feeder & { readonly branch: Branch }): void => {
    for (const branch of branches) {
      for (const feeder of branch.feeders) visit(feeder.stream, { ...feeder, branch });
      order.push({ branch, fields, ...(to && { to }) });
    }
  };
  visit(last);
  return order.map(({ branch, fields, to }) => {
    const time = timeOf(branch, to?.branch);
    const stage: Stage = {
      actors: branch.actors,
      head: branch.head,
      steps: branch.steps,
      memo: memoOf(branch, to !== undefined),
      fields,
      next: to && { stage: order.findIndex((each) => each.branch === to.branch), input: to.input, route: to.route },
      ...(time && { time: { ...time, idleMs } }),
    };
    return stateTtlMs && growthOf(stage).grows ? { ...stage, stateTtlMs } : stage;
  });
}

function timeOf({ head, closesBy }: Branch, receiver: Branch | undefined): StageTime | undefined {
  if (receiver?.closesBy) return { domain: receiver.closesBy, isSent: true };
  const own = head.kind === 'clock' ? 'processing' : head.kind === 'read' && head.read.watermark ? 'event' : closesBy;
  return own && { domain: own, isSent: false };
}

/** A table takes the retraction of a row that it never got, but the state of a later stage must not. */
export function memoOf({ retracts, steps, loose, headFields }: Branch, feedsStage: boolean): Stage['memo'] {
  const isNeeded = loose?.why === 'wal' || (loose && feedsStage) || (retracts && !steps.every(isRepeatable));
  return isNeeded ? { key: loose?.key ?? [...headFields.keys()], types: typesOf(headFields) } : undefined;
}
