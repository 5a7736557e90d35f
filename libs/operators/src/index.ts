export { type JobPlan, lookupsOf } from './job-plan.js';
export {
  hiddenTable,
  type JobRequest,
  pauseJobs,
  removeJobs,
  resumeJobs,
  startJobs,
  stopJobs,
  transact,
} from './jobs/control.js';
export { checkNoCycle } from './jobs/cycles.js';
export { followQuery } from './jobs/follow.js';
export { appendOnlyReader, isTrimmed, releaseHistory, releaseOrphanedHistory } from './jobs/history.js';
export { JobHost } from './jobs/host.js';
export { type Job, type JobOrigin, jobNamed, jobsOf, latestOf, sourcesOf } from './jobs/record.js';
export { jobStateBytes } from './jobs/state-size.js';
export { jobStatus } from './jobs/status.js';
export { drainJob, syncJobs } from './jobs/sync.js';
export { describeSink, explainStages } from './plan/describe.js';
export { type PlannedQuery, type PlannedTable, planQuery, planView } from './plan/results.js';
export type { JobSettings } from './plan/settings.js';
export { planInsert } from './plan/sinks.js';
export { keepingFault, keptDefinition, type Replacement, replacementOf, usersOf } from './views/replacement.js';
export { withSink } from './views/retarget.js';
export { awaitSwap, swapOf } from './views/swap.js';
