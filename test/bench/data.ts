/**
 * The generated data. A workload is a list of keys, and the cells of its nth row (its nth draw) follow from n and the
 * column. Each cell stands for a whole number, its code, and a digest of rows is made of codes alone. So one plain model
 * checks every side, and proves on the way that peers/java/Rows.java generates the same cells.
 */
import roaring from 'roaring';
import { range } from './measure.js';

export interface Column {
  readonly name: string;
  readonly type: 'INT' | 'BIGINT' | 'DOUBLE' | 'STRING' | 'BYTES';
  readonly agg?: 'sum' | 'rbm32';
}

/** The first column is `id`, the drawn key and the bucket key. A column `seq` holds the number of the draw. */
export interface TableSpec {
  readonly name: string;
  readonly columns: readonly Column[];
  readonly key: readonly string[];
  readonly autoIncrement?: string;
  /** In Fluss's spelling, which Millrace takes too. */
  readonly options: Readonly<Record<string, string>>;
}

export const buckets = 4;
export const id: Column = { name: 'id', type: 'INT' };
export const seq: Column = { name: 'seq', type: 'INT' };

const mixedTypes = ['INT', 'STRING', 'DOUBLE', 'BIGINT'] as const;
export const mixedColumns = (count: number, prefix = 'c'): Column[] =>
  range(0, count).map((index) => ({ name: `${prefix}${index}`, type: mixedTypes[index % mixedTypes.length] }));

let tablesNamed = 0;

/** Each table gets a name of its own, so that no client's cached metadata outlives its table. */
export function tableOf(columns: Column[], key: string[], rest: Partial<TableSpec> = {}): TableSpec {
  return { name: `t${++tablesNamed}`, columns, key, options: {}, ...rest };
}

export const allColumns = (table: TableSpec) => range(0, table.columns.length);

function mix(value: number): number {
  let bits = Math.imul(value ^ (value >>> 16), 0x85ebca6b);
  bits = Math.imul(bits ^ (bits >>> 13), 0xc2b2ae35);
  return bits ^ (bits >>> 16);
}

const drawn = (draw: number, column: number) => mix((Math.imul(draw, 128) + column) | 0) >>> 12;
const labels = range(1000, 2000).map((n) => `label-${n}`);
let bitmaps: Uint8Array[];

const cellSources = {
  INT: (code) => code,
  BIGINT: (code) => code,
  DOUBLE: (code) => `${code} / 4`,
  STRING: (code) => `labels[${code} % 1000]`,
  BYTES: (code) => `bitmaps[${code} >>> 4]`,
};

/** Compiled to an object literal, so that a row costs what it would in a user's program. */
export function rowMaker(table: TableSpec, columns = allColumns(table)): (key: number, draw: number) => object {
  if (table.columns.some(({ type }) => type === 'BYTES'))
    bitmaps ??= range(0, 1 << 16).map((index) => new roaring.RoaringBitmap32([index << 4]).serialize('portable'));
  const cells = columns.map((index) => {
    const { name, type } = table.columns[index];
    if (index === 0) return type === 'STRING' ? "id: 'user-' + key" : 'id: key';
    return `${name}: ${name === 'seq' ? 'draw' : cellSources[type](`drawn(draw, ${index})`)}`;
  });
  return new Function('drawn', 'labels', 'bitmaps', `return (key, draw) => ({ ${cells} })`)(drawn, labels, bitmaps);
}

const sumOf = (members: Iterable<number>) => [...members].reduce((sum, member) => (sum + member) | 0, 0);
const bitmapCode = (bytes) => sumOf(roaring.RoaringBitmap32.deserialize(bytes, 'portable'));

const codeSources = {
  INT: (cell) => cell,
  BIGINT: (cell) => `Number(${cell})`,
  DOUBLE: (cell) => `${cell} * 4`,
  STRING: (cell) => `${cell}.charCodeAt(7) * 100 + ${cell}.charCodeAt(8) * 10 + ${cell}.charCodeAt(9) - 111 * 48`,
  BYTES: (cell) => `bitmapCode(${cell})`,
};

/** The digest of a row that was read back. That of many rows is the 32-bit sum of theirs. */
export function digester(table: TableSpec, columns = allColumns(table)): (row: object) => number {
  const steps = columns.map((index) => {
    const { name, type } = table.columns[index];
    return `d = (Math.imul(d, 31) + (row.${name} === null ? -1 : ${codeSources[type](`row.${name}`)})) | 0;`;
  });
  const source = `return (row) => { let d = 0; ${steps.join('')} return mix(d); }`;
  return new Function('mix', 'bitmapCode', source)(mix, bitmapCode);
}

/** The codes of a generated row. */
export function codesOf(table: TableSpec, key: number, draw: number, columns = allColumns(table)): number[] {
  return columns.map((index) => {
    const { name, type } = table.columns[index];
    if (index === 0) return key;
    if (name === 'seq') return draw;
    const code = drawn(draw, index);
    return type === 'STRING' ? code % 1000 : type === 'BYTES' ? code & ~15 : code;
  });
}

export const digestOfCodes = (codes: number[]) => mix(codes.reduce((d, code) => (Math.imul(d, 31) + code) | 0, 0));

/** The sum of `digestAt` over every `step`th index below `count`. */
export function sumDigests(count: number, digestAt: (index: number) => number, step = 1): number {
  let digest = 0;
  for (let index = 0; index < count; index += step) digest = (digest + digestAt(index)) | 0;
  return digest;
}

/** Writes `columns` of the draws `first`, `first + step` and so on. */
export interface Writer {
  readonly table: TableSpec;
  readonly keys: Uint32Array;
  readonly columns: readonly number[];
  readonly first: number;
  readonly step: number;
}

export function writerOf(table: TableSpec, keys: Uint32Array, rest: Partial<Writer> = {}): Writer {
  return { table, keys, columns: allColumns(table), first: 0, step: 1, ...rest };
}

/** A thousand or so of the drawn keys, hot ones among them, and the digest of their rows after the writers, in order. */
export function expectedSample(keys: Uint32Array, writers: Writer[]): { sample: Uint32Array; digest: number } {
  const stride = Math.ceil(keys.length / 1000);
  const sample = Uint32Array.from(new Set(keys.filter((_, draw) => draw % stride === 0)));
  const rows = new Map([...sample].map((key) => [key, []]));
  for (const { table, keys, columns, first, step } of writers) {
    for (let draw = first; draw < keys.length; draw += step) {
      const row = rows.get(keys[draw]);
      if (!row) continue;
      for (const [at, code] of codesOf(table, keys[draw], draw, [...columns]).entries()) {
        const [column, { agg }] = [columns[at], table.columns[columns[at]]];
        if (agg === 'rbm32') row[column] = (row[column] ?? new Set()).add(code);
        else row[column] = agg === 'sum' ? (row[column] ?? 0) + code : code;
      }
    }
  }
  const codes = (row) => row.map((cell) => (cell instanceof Set ? sumOf(cell) : cell));
  return { sample, digest: sumDigests(sample.length, (index) => digestOfCodes(codes(rows.get(sample[index])))) };
}
