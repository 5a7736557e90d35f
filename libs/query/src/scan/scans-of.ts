import { inputsOf, type Plan, type ScanPlan } from '@millrace/sql';

export function scansOf(plan: Plan): ScanPlan[] {
  return plan.kind === 'scan' ? [plan] : inputsOf(plan).flatMap(scansOf);
}
