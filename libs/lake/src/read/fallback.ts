import {
  allPartitions,
  branchTableName,
  isKeyTable,
  partitionIdentity,
  rootName,
  type TableDescriptor,
} from '@millrace/model';
import { identitiesOf, partitionTexts } from '../partitions.js';
import { scanOfBranch } from './branch-columns.js';
import { type Cut, withCut } from './cut.js';
import { type LakeReader, type LakeScan, selectList } from './scan.js';
import { cutSql, sourcesOf, type Touched } from './union.js';

/** A table's rows, and which partitions have any. A table with no partition key has the one partition of no values. */
interface Own {
  readonly sql: string;
  readonly filled: ReadonlySet<string>;
  /** Gives the partition columns of each row in the partitions whose deletes may have left none. */
  readonly doubtSql: string | undefined;
}

const among =
  (isWanted: (identity: string) => boolean): LakeScan['choose'] =>
  (partitions) =>
    partitions.filter(({ values }) => isWanted(partitionIdentity(values)));

/** Each partition comes from the table if that has rows for it, and otherwise from the branch. */
export async function fallbackSql(reader: LakeReader, scan: LakeScan, branchName: string): Promise<string> {
  const { table, choose } = scan;
  const branch = await reader.link.directory.load(branchTableName(rootName(table), branchName));
  // Both must choose from the partitions of both, or each would have its own max_pt().
  const chosen = choose && identitiesOf(choose([...allPartitions(table), ...allPartitions(branch)]));
  const ownScan = { ...scan, choose: chosen && among((identity) => chosen.has(identity)) };
  const { sql, filled, doubtSql } = await withCut(reader, table, undefined, (cut) =>
    ownOf(reader, ownScan, cut, branch),
  );
  if (table.partitionKey.length === 0 && filled.size > 0) return sql;
  const rest = scanOfBranch(
    {
      ...scan,
      ...(doubtSql && { outputs: [...scan.outputs, ...table.partitionKey], isAggregated: false }),
      choose: among((identity) => !filled.has(identity) && (chosen?.has(identity) ?? true)),
    },
    branch,
  );
  const theirs = await withCut(reader, branch, undefined, (cut) => cutSql(reader, rest, cut));
  if (!doubtSql) return `(${sql}) UNION ALL (${theirs})`;
  const same = table.partitionKey.map((_, index) => `own.c${index} = other.c${scan.outputs.length + index}`);
  const isEmptied = `NOT EXISTS (SELECT 1 FROM (${doubtSql}) AS own WHERE ${same.join(' AND ') || 'TRUE'})`;
  return `(${sql}) UNION ALL (SELECT ${selectList(scan)} FROM (${theirs}) AS other WHERE ${isEmptied})`;
}

/** Undefined if the cut has been overtaken. */
async function ownOf(reader: LakeReader, scan: LakeScan, cut: Cut, branch: TableDescriptor): Promise<Own | undefined> {
  const { table, paimon, snapshot } = cut;
  const touched: Touched = { written: new Set(), deleted: new Set() };
  const sql = await cutSql(reader, scan, cut, touched);
  if (sql === undefined) return undefined;
  const { filed } = sourcesOf(scan, cut);
  const counted = filed && identitiesOf(filed);
  const stored = (filed?.length === 0 ? [] : await paimon.partitions(snapshot))
    .filter(({ rows, maskedRows }) => rows > maskedRows)
    .map(({ partition }) => partitionIdentity(partitionTexts(table, partition)))
    .filter((identity) => counted?.has(identity) ?? true);
  // Without deletion vectors, a key table's files count tombstones and the rows that those hide.
  const areCountsExact = !isKeyTable(table) || (snapshot && (await paimon.schema(snapshot.schemaId))?.hasVectors);
  const offered = identitiesOf(table.partitionKey.length === 0 ? [{ values: [] }] : allPartitions(branch));
  const [filled, doubtful] = [new Set<string>(), new Set<string>()];
  for (const identity of [...stored, ...touched.written]) {
    const isSure = !touched.deleted.has(identity) && (areCountsExact || touched.written.has(identity));
    (isSure || !offered.has(identity) ? filled : doubtful).add(identity);
  }
  if (doubtful.size === 0) return { sql, filled, doubtSql: undefined };
  const choose = among((identity) => doubtful.has(identity));
  const census = { ...scan, outputs: table.partitionKey, filter: undefined, isAggregated: false, choose };
  const doubtSql = await cutSql(reader, census, cut);
  return doubtSql === undefined ? undefined : { sql, filled, doubtSql };
}
