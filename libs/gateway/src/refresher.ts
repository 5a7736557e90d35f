import { type ActorContext, defineKind, type HostedKind } from '@millrace/actor';
import { pause } from '@millrace/async';
import { addressOf } from '@millrace/bus';
import { perRevision } from '@millrace/cluster';
import { qualifiedName } from '@millrace/model';
import { OpenTables } from './open-tables.js';
import { scheduledView, type ViewSchedule } from './statements/scheduled-views.js';
import { Session } from './statements/session.js';
import type { GatewayServices } from './statements/statement.js';
import { refreshedAt, refreshView } from './statements/view-refresh.js';

type NoMessages = Record<never, never>;

/** The catalog is looked at, and a failed refresh tried again, at least this often. */
const waitMsMax = 30_000;

/** One actor for each materialized view with a FRESHNESS. Its refreshes start that far apart, and never overlap. */
export function refresherKind(services: GatewayServices): HostedKind {
  const { cluster } = services;
  const tables = new OpenTables(cluster);
  const keepFresh = async ({
    path: [database = '', name = '', lineage],
    signal,
    logger,
    retire,
  }: ActorContext): Promise<void> => {
    while (!signal.aborted) {
      const view = scheduledView(cluster.catalog, { database, name });
      if (!view || view.value.lineage !== lineage) return retire();
      const context = { ...services, tables, session: new Session(), notices: [], signal };
      try {
        const waitMs = (await refreshedAt(view, context)) + view.value.freshnessMs - Date.now();
        await (waitMs > 0 ? pause(Math.min(waitMs, waitMsMax), signal) : refreshView(view, context));
      } catch (error) {
        if (!signal.aborted && scheduledView(cluster.catalog, view))
          logger.warn('a view could not be refreshed', { view: qualifiedName(view), error });
        await pause(Math.min(view.value.freshnessMs, waitMsMax), signal);
      }
    }
  };
  return defineKind<NoMessages>({
    name: 'refresher',
    residents: perRevision(cluster.catalog, () =>
      cluster.catalog
        .objects<ViewSchedule>('refresh')
        .map(({ database, name, value }) => addressOf<NoMessages>('refresher', database, name, value.lineage)),
    ),
    activate: async (context) => {
      const loop = keepFresh(context).catch(context.fail);
      return { handlers: {}, stop: () => loop };
    },
  });
}
