import { compareValues, type Row } from '@millrace/model';
import { inBatches } from '../collections.js';
import { heldType } from '../duckdb/held.js';
import { numbered, perFile, unionAll } from '../duckdb/sql.js';
import { type DataFile, statsOf } from '../format/data-file.js';
import { emptyVector, type Vector } from '../format/deletion-vectors.js';
import { placesOf } from '../format/schema.js';
import type { State } from '../meta/state.js';
import { openFiles } from '../read/groups.js';
import { scalarSql } from '../read/outputs.js';
import { batchBytesMax } from './rewrite.js';
import type { Stage } from './stage.js';

/** Positions travel packed, this many to a row at most. */
const packedMax = 65_536;

/** Finds the live rows of `files` that have a staged key, by a join on their key columns. Gives the vectors that change. */
export async function maskStagedKeys(
  state: State,
  stage: Stage,
  files: readonly DataFile[],
): Promise<Map<DataFile, Vector>> {
  const masked = new Map<DataFile, Vector>();
  if (files.length === 0) return masked;
  const { database, schema, table } = stage;
  const placeIndexes = new Map(stage.places.map(({ placeId }, index) => [placeId, index]));
  const mayHold = await keyRangeTest(stage);
  const sameKey = schema.key.map(({ id }, index) => `old.key${index} = staged.v${id}`).join(' AND ');
  for (const batch of inBatches(files.filter(mayHold), ({ bytes }) => bytes, batchBytesMax(state.at))) {
    const fileIndexes = new Map(batch.map((file, index) => [file, index]));
    const vectors = await state.vectors(batch);
    const opened = await openFiles(state, batch, { isMasking: false });
    try {
      const selects = opened.groups.map((group) => {
        const file = perFile(group.files.map((each) => fileIndexes.get(each) as number));
        const place = perFile(group.files.map(({ placeId }) => placeIndexes.get(placeId) as number));
        const keys = numbered(
          schema.key.map((column) => scalarSql(group, column)),
          'key',
        );
        return `SELECT ${file} AS file, ${place} AS place, file_row_number AS at_row, ${keys} FROM ${group.source}`;
      });
      const hits = `(${unionAll(selects)}) AS old SEMI JOIN ${table} AS staged ON old.place = staged.place AND ${sameKey}`;
      const packed = `SELECT file AS c0, string_agg(at_row, ',') AS c1 FROM ${hits} GROUP BY file, at_row // ${packedMax}`;
      for await (const page of database.pages(packed, ['INTEGER', 'VARCHAR'])) {
        for (const [index, positions] of page as [number, string][]) {
          const file = batch[index] as DataFile;
          const vector = vectors.get(file.name) ?? emptyVector();
          vectors.set(file.name, vector.addMany(JSON.parse(`[${positions}]`)));
          if (vector.size > state.maskedRows(file)) masked.set(file, vector);
        }
      }
    } finally {
      opened.release();
    }
  }
  return masked;
}

/** False for a file whose bounds on some key column lie apart from those of the rows staged for its bucket. */
async function keyRangeTest({ database, schema, table, places }: Stage): Promise<(file: DataFile) => boolean> {
  const bounds = schema.key.flatMap(({ id }) => [`min(v${id})`, `max(v${id})`]);
  const types = schema.key.flatMap(({ type }) => [heldType(type), heldType(type)]);
  const rows = await database.all(`SELECT ${numbered([...bounds, 'place'])} FROM ${table} GROUP BY place`, [
    ...types,
    'INTEGER',
  ]);
  const ranges = new Map(rows.map((row) => [places[row.at(-1) as number]?.placeId, row]));
  return (file) =>
    placesOf(file.schema, schema.key).every((place, index) => {
      const [low = null, high = null] = (ranges.get(file.placeId) as Row).slice(2 * index);
      const { min, max } = statsOf(file, place);
      return (min === null || compareValues(min, high) <= 0) && (max === null || compareValues(max, low) >= 0);
    });
}
