import type { ClusterStatus } from '@millrace/bus';
import { collectMetrics, type MetricSnapshot, prometheusText } from '@millrace/telemetry';
import { jsonReply, type Route, textReply } from './http.js';
import type { Siblings } from './siblings.js';

/** What the routes ask of the node. HTTP starts first, so each must answer while the node is still starting. */
export interface RouteSources {
  isReady(): boolean;
  status(): Promise<ClusterStatus>;
}

const prometheusType = 'text/plain; version=0.0.4; charset=utf-8';

/** Whichever worker takes the request, readiness and metrics are those of all. */
export function nodeRoutes(node: RouteSources, siblings: Siblings): Route[] {
  siblings.answer('ready', () => node.isReady());
  siblings.answer('metrics', collectMetrics);
  const isReady = async (): Promise<boolean> => (await siblings.gather('ready')).every(Boolean);
  const scrape = (): Promise<(MetricSnapshot[] | undefined)[]> => siblings.gather('metrics');
  return [
    { method: 'GET', path: '/healthz', isOpen: true, handle: () => textReply(200, 'ok') },
    {
      method: 'GET',
      path: '/readyz',
      isOpen: true,
      handle: async () => ((await isReady()) ? textReply(200, 'ok') : textReply(503, 'not ready')),
    },
    {
      method: 'GET',
      path: '/metrics',
      isOpen: true,
      handle: async () => ({ type: prometheusType, body: prometheusText(await scrape()) }),
    },
    { method: 'GET', path: '/api/status', handle: async () => jsonReply(await node.status()) },
  ];
}
