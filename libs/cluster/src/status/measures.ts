import { mapConcurrently } from '@millrace/async';
import { qualifiedName, type TableDescriptor } from '@millrace/model';
import { labelValues, metrics } from '@millrace/telemetry';
import type { ClusterContext } from '../context.js';
import { logBytesOf } from './status.js';

/** Gives each of the catalog's tables and jobs its own series, for as long as the node runs. */
export function declareLabels({ catalog, link }: ClusterContext): void {
  const { table, job } = labelValues;
  table.declare(
    () =>
      catalog
        .tables()
        .filter(({ owner }) => owner === undefined)
        .map(qualifiedName),
    link.signal,
  );
  job.declare(() => catalog.objects('job').map(({ name }) => name), link.signal);
  catalog.onChange(() => {
    table.changed();
    job.changed();
  });
}

/** Reports the size of every log until `signal` aborts. Only one actor of the cluster may, so that nodes add up. */
export function observeLogs({ bus, catalog }: ClusterContext, signal: AbortSignal): void {
  const sizeOf = async (table: TableDescriptor): Promise<[string, number | undefined]> => [
    qualifiedName(table),
    await logBytesOf(bus, table).catch(() => undefined),
  ];
  metrics.logBytes.observe(() => mapConcurrently(catalog.tables(), 8, sizeOf), signal);
}
