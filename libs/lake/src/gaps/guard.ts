import type { Link } from '@millrace/access';
import { type ClusterContext, changeCatalog } from '@millrace/cluster';
import { hasCode, MillraceError, qualifiedName, type TableName } from '@millrace/model';
import type { Figures, LakeCommand } from '../commands.js';
import { rootOf } from '../descriptors.js';
import { readOwner } from '../directory/ownership.js';
import { noLake } from '../directory/paths.js';
import { damageFoundBy } from './check.js';

/** A check lists the table's directory, so between rounds of its own accord it gets at most this share of the time. */
const checkShare = 0.02;
const checkEveryMsMax = 600_000;
/** These need no whole lake: they remove it, or mend it. */
const unguarded: readonly LakeCommand['kind'][] = ['purge', 'accept-loss', 'reclaim'];

/** Lets a command at the lake only if that holds what it should, and tells the catalog while it does not. */
export class Guard {
  /** When each table or branch is next due for a check. */
  readonly #dueAt = new Map<string, number>();

  constructor(
    private readonly cluster: ClusterContext,
    private readonly link: Link,
    private readonly carryOut: (table: TableName, command: LakeCommand) => Promise<Figures>,
  ) {}

  /** A command that somebody has asked for is always checked first. */
  async run(table: TableName, command: LakeCommand, isAsked: boolean): Promise<Figures> {
    if (unguarded.includes(command.kind)) {
      const figures = await this.carryOut(table, command);
      if (command.kind !== 'purge') await this.#check(table);
      return figures;
    }
    const hasGap = this.cluster.catalog.peek(table)?.lake?.gap !== undefined;
    const isDue = performance.now() >= (this.#dueAt.get(table.name) ?? 0);
    if (isAsked || isDue || hasGap || command.kind === 'check') await this.#check(table);
    if (command.kind === 'check') return [];
    await this.#checkSameLake(table);
    try {
      return await this.carryOut(table, command);
    } catch (error) {
      if (hasCode(error, 'DATA_DAMAGED')) await this.#check(table);
      throw error;
    }
  }

  /** Keeps nothing of the tables that are not among these. */
  retain(names: readonly string[]): void {
    for (const name of this.#dueAt.keys()) if (!names.includes(name)) this.#dueAt.delete(name);
  }

  async #check(table: TableName): Promise<void> {
    const startedAt = performance.now();
    this.#dueAt.delete(table.name);
    const fault = this.cluster.lake ? await damageFoundBy(this.carryOut(table, { kind: 'check' })) : noLake();
    const state = this.cluster.catalog.peek(table)?.lake;
    if (state && state.gap !== fault?.message)
      await changeCatalog(this.link, { kind: 'lake', table, step: { kind: 'gap', gap: fault?.message } });
    if (fault) throw fault;
    const now = performance.now();
    this.#dueAt.set(table.name, now + Math.min(checkEveryMsMax, (now - startedAt) / checkShare));
  }

  /** Nothing is missing of a table that has yet to commit, but it must not start in a place that the others are not in. */
  async #checkSameLake(name: TableName): Promise<void> {
    const { catalog, lake } = this.cluster;
    if (!lake || catalog.peek(name)?.lakeRecord) return;
    // A table from before there were records shows by its gap that it has been tiered. A node with no lake proves nothing.
    const isLost = (gap: string | undefined): boolean => gap !== undefined && gap !== noLake().message;
    const others = catalog.tables().filter((table) => table.lake && (table.lakeRecord || isLost(table.lake.gap)));
    for (const table of others) if ((await readOwner(lake, table))?.lineage === rootOf(table)) return;
    const [witness] = others;
    if (!witness || (await readOwner(lake, name))?.lineage === rootOf(catalog.require(name))) return;
    const fault = `the lake at ${lake.location} has none of the tables that have been tiered, such as ${qualifiedName(witness)}`;
    throw new MillraceError(
      'DATA_DAMAGED',
      `${fault}, so ${qualifiedName(name)} is not written to it; give every node the right --lake`,
    );
  }
}
