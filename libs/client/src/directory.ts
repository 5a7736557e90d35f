import { ask, type Directory, type Link } from '@millrace/access';
import { tableAddress } from '@millrace/bus';
import type { TableDescriptor, TableName } from '@millrace/model';

/** Asks the cluster each time. A `Table` keeps its own descriptor, and replies tell it when that is old. */
export function remoteDirectory(link: Omit<Link, 'directory'>): Directory {
  return {
    peek: () => undefined,
    load: (name: TableName): Promise<TableDescriptor> => ask(link, tableAddress(name), 'describe', null),
  };
}
