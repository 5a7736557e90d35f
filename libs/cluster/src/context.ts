import type { Link } from '@millrace/access';
import type { Logger } from '@millrace/actor';
import type { Bus } from '@millrace/bus';
import type { Clock } from '@millrace/model';
import type { FileStore } from '@millrace/storage';
import type { CatalogReplica } from './catalog/replica.js';
import type { Peers } from './membership/peers.js';
import type { Problems } from './status/problems.js';
import type { ClusterStores } from './stores/stores.js';

/** What the parts of one node share. */
export interface ClusterContext {
  readonly bus: Bus;
  /** Reaches this node's actors without leaving the process. Its signal aborts when the node stops. */
  readonly link: Link;
  readonly catalog: CatalogReplica;
  /** Resolves once `catalog` holds every change that has been acknowledged. On a member with a lease it always does. */
  confirmCatalog(): Promise<void>;
  readonly stores: ClusterStores;
  readonly peers: Peers;
  readonly clock: Clock;
  readonly logger: Logger;
  readonly problems: Problems;
  /** The replication factor of the cluster's own streams, and of tables that name none. */
  readonly replicas: number;
  /** The Paimon warehouse, if the cluster has one. */
  readonly lake: FileStore | undefined;
}
