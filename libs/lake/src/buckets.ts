import { type Link, TableRef } from '@millrace/access';
import { generationOf, type TableDescriptor } from '@millrace/model';
import { generationChain } from './descriptors.js';

/** The buckets of each generation whose logs the lake may still need, oldest first. */
export function generationRefs(link: Link, table: TableDescriptor): TableRef[] {
  return generationChain(table).map((id) => new TableRef(link, generationOf(table, id) as TableDescriptor));
}
