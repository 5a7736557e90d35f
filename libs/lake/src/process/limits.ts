import { MiB } from '@millrace/model';

/** The bounds on a node's lake processes. */
export interface LakeLimits {
  readonly processesMax: number;
  /** For DuckDB in each, which spills beyond it. */
  readonly duckDbBytes: number;
  readonly heapBytes: number;
  /** What each may spill, and what it may keep of remote files. Without it, the warehouse's defaults hold. */
  readonly spillBytes: number | undefined;
}

export const defaultLakeLimits: LakeLimits = {
  processesMax: 3,
  duckDbBytes: 512 * MiB,
  heapBytes: 768 * MiB,
  spillBytes: undefined,
};
