import { type DataType, isNumeric, isTimestamp, limits, MillraceError } from '@millrace/model';
import type { DateOrder } from '../cells/dates.js';
import type { RecordFile } from '../read/records.js';
import { Profile } from './profile.js';

/** Rows of JSON may each bring new names. */
const namesMax = 4 * limits.columnsMax;

export interface SurveyOptions {
  readonly dateOrder: DateOrder | undefined;
  /** Absent when types are to be inferred. It gives none for a column that is left out. */
  readonly typeOf: ((name: string) => DataType | undefined) | undefined;
  readonly onProgress: (fraction: number) => void;
}

/** Reads a whole text file before any of it is written, for its columns, in order, and what their values look like. */
export async function survey(
  file: RecordFile,
  { dateOrder, typeOf, onProgress }: SurveyOptions,
): Promise<Map<string, Profile>> {
  const profiles = new Map<string, Profile>();
  const unwatched = new Set<Profile>();
  const profileOf = (name: string): Profile => {
    if (profiles.size === namesMax) throw new MillraceError('LIMIT_EXCEEDED', `the file has over ${namesMax} columns`);
    const profile = new Profile(dateOrder);
    profiles.set(name, profile);
    if (typeOf && !hasSpellings(typeOf(name))) unwatched.add(profile);
    return profile;
  };
  for (const name of file.names ?? []) profileOf(name);
  if (file.fields) return profiles;
  for await (const page of file.pages()) {
    for (const { names, values, place } of page) {
      for (let index = 0; index < names.length; index++) {
        const [name, value] = [names[index] as string, values[index] ?? null];
        const profile = profiles.get(name) ?? profileOf(name);
        const isKnown = typeOf ? unwatched.has(profile) : profile.isPlainText && typeof value === 'string';
        if (value !== null && !isKnown) profile.add(value, place);
      }
    }
    onProgress(file.fraction());
  }
  return profiles;
}

function hasSpellings(type: DataType | undefined): boolean {
  return type !== undefined && (isNumeric(type) || isTimestamp(type) || type.kind === 'DATE');
}
