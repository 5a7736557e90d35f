import { compareValues, identityOf } from '@millrace/model';
import { groupBy, sumOf } from '../collections.js';
import type { DataFile } from '../format/data-file.js';
import type { State } from '../meta/state.js';
import type { BucketListing, FileListing, PartitionListing } from '../results.js';

export function listFiles(state: State, files: readonly DataFile[]): FileListing[] {
  return files.map((file) => {
    const { partition, bucket, buckets, level, rows, bytes, schema, entry } = file;
    const [path, maskedRows] = [`${state.at.location}/${file.path}`, state.maskedRows(file)];
    const createdMs = entry._FILE._CREATION_TIME;
    return { partition, bucket, buckets, path, schemaId: schema.id, level, rows, maskedRows, bytes, createdMs };
  });
}

export function listPartitions(files: readonly FileListing[]): PartitionListing[] {
  const groups = groupBy(files, ({ partition }) => identityOf(partition));
  return [...groups.values()].map(totalOf).sort((a, b) => compareValues(a.partition, b.partition));
}

export function listBuckets(files: readonly FileListing[]): BucketListing[] {
  return [...groupBy(files, ({ partition, bucket }) => identityOf([partition, bucket])).values()]
    .map((members) => ({ ...totalOf(members), bucket: (members[0] as FileListing).bucket }))
    .sort((a, b) => compareValues(a.partition, b.partition) || a.bucket - b.bucket);
}

function totalOf(files: readonly FileListing[]): PartitionListing {
  return {
    partition: (files[0] as FileListing).partition,
    rows: sumOf(files, ({ rows }) => rows),
    maskedRows: sumOf(files, ({ maskedRows }) => maskedRows),
    bytes: sumOf(files, ({ bytes }) => bytes),
    files: files.length,
    updatedMs: files.reduce((latest, { createdMs }) => Math.max(latest, createdMs), 0),
  };
}
