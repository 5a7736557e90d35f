import { defineKind, type HostedKind } from '@millrace/actor';
import { type AllocatorProtocol, type KeyValueStore, packVersioned, unpackVersioned } from '@millrace/bus';
import { currentSchema, hasCode, integerBounds, MillraceError, type TableDescriptor } from '@millrace/model';
import type { ClusterContext } from './context.js';

const counterFormatVersion = 1;
const reserveIdsMax = 2 ** 24;

/** The actor that hands out segments of one table's auto-increment ids. */
export function allocatorKind({ catalog, stores }: ClusterContext): HostedKind {
  return defineKind<AllocatorProtocol>({
    name: 'allocator',
    activate: async ({ path: [database = '', name = '', lineage = ''] }) => {
      const counter = new Counter(stores.counters, lineage);
      return {
        handlers: {
          reserve: async ({ count }) => {
            const wanted = Math.min(count, reserveIdsMax);
            if (!Number.isInteger(wanted) || wanted < 1)
              throw new MillraceError('BAD_REQUEST', 'reserve at least one id');
            return counter.reserve(wanted, largestId(await catalog.load({ database, name })));
          },
        },
      };
    },
  });
}

function largestId(table: TableDescriptor): bigint {
  const column = currentSchema(table).columns.find(({ id }) => id === table.settings.autoIncrement?.column);
  if (!column) throw new MillraceError('TABLE_NOT_FOUND', 'the table has no auto-increment column');
  return integerBounds[column.type.kind === 'INT' ? 'INT' : 'BIGINT'][1];
}

/**
 * The next free id, in NATS. A segment is handed out only after a compare-and-set has moved the counter past it, so two
 * allocators that run at once never hand out the same id. When a reply is lost, its segment is skipped.
 */
class Counter {
  #known: { next: bigint; revision: number } | undefined;

  constructor(
    private readonly store: KeyValueStore,
    private readonly key: string,
  ) {}

  async reserve(wanted: number, largest: bigint): Promise<{ first: bigint; count: number }> {
    const { next: first, revision } = this.#known ?? (await this.#read());
    this.#known = undefined;
    const count = Math.min(wanted, Number(largest - first + 1n));
    if (count <= 0) return { first, count: 0 };
    const next = first + BigInt(count);
    try {
      this.#known = {
        next,
        revision: await this.store.put(this.key, packVersioned(counterFormatVersion, next), revision),
      };
    } catch (error) {
      throw hasCode(error, 'VERSION_CONFLICT')
        ? new MillraceError('UNAVAILABLE', 'another allocator was faster')
        : error;
    }
    return { first, count };
  }

  async #read(): Promise<{ next: bigint; revision: number }> {
    const { value, revision } = await this.store.get(this.key);
    return { next: value ? unpackVersioned<bigint>(counterFormatVersion, value, 'an id counter') : 1n, revision };
  }
}
