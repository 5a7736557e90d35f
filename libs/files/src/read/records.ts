import { changeEventFormats, type Field, limits, type MillraceError, type Plain } from '@millrace/model';

export const inputFormats = ['csv', 'tsv', 'json', 'jsonl', 'parquet', ...changeEventFormats] as const;
export type InputFormat = (typeof inputFormats)[number];

/** Room for the largest row, with its bytes as base64. */
export const recordCharactersMax = 2 * limits.rowBytesMax;

/** One row of a file, before its values meet the types of a table. */
export interface FileRecord {
  /** Where it starts, from 1: a line, or in Parquet a row. */
  readonly place: number;
  /** As it stands in a text file. */
  readonly text: string | undefined;
  readonly names: readonly string[];
  readonly values: readonly Plain[];
  /** Why it cannot be read; it then has no values. */
  readonly error?: MillraceError;
}

export function badRecord(place: number, text: string, error: MillraceError): FileRecord {
  return { place, text, names: [], values: [], error };
}

/** An opened file. The same file and options always give the same records. */
export interface RecordFile {
  readonly kind: 'delimited' | 'json' | 'parquet';
  /** The columns, where the file names them ahead of its rows. */
  readonly names?: readonly string[];
  /** The columns' types, where the file declares them. */
  readonly fields?: readonly Field[];
  readonly delimiter?: string;
  /** The line that names the columns. */
  readonly header?: string | undefined;
  /** Each call reads from the start. */
  pages(): AsyncIterable<readonly FileRecord[]>;
  /** How far the latest reading has come, from 0 to 1. */
  fraction(): number;
}

export interface ReadOptions {
  readonly format?: InputFormat | undefined;
  readonly encoding?: string | undefined;
  readonly delimiter?: string | undefined;
  /** The lines above the header, or above the rows when `header` is given. */
  readonly skipLines?: number | undefined;
  /** The column names of a file that has none. */
  readonly header?: readonly string[] | undefined;
  /** Unquoted text that stands for NULL, in any column. */
  readonly null?: string | undefined;
  /** Keeps spaces around cells, apostrophes before formulas, and a last row that looks like totals. */
  readonly raw?: boolean | undefined;
}

/** Takes what the user should know about how a file was read. It may be told the same thing many times. */
export type Notify = (notice: string) => void;

/** What a name is compared by: case, spaces, hyphens and underscores count for nothing. */
export function looseName(name: string): string {
  return name
    .normalize('NFKC')
    .toLowerCase()
    .replace(/[\s_-]/g, '');
}
