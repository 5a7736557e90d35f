import { type ChangeEventFormat, type DataType, type Field, MillraceError, quoted } from '@millrace/model';
import { type Converter, converterOf } from '../cells/convert.js';
import { openRecords } from '../read/open.js';
import type { Notify, ReadOptions, RecordFile } from '../read/records.js';
import type { Source } from '../source.js';
import { batchesOf, type ImportBatch, rowOf, type Target } from './batches.js';
import { eventBatches, eventFormatOf } from './change-events.js';
import { checkDistinct, checkStrangers, columnFinder } from './columns.js';
import type { Profile } from './profile.js';
import { favoured, type ProfiledColumn, Speller, type SpellingOptions } from './spelling.js';
import { survey } from './survey.js';

export interface ImportOptions extends ReadOptions, SpellingOptions {
  /** Columns of the file to leave out. */
  readonly ignore?: readonly string[] | undefined;
}

export interface ImportListener {
  readonly notify: Notify;
  /** Told how far the first reading has come, which writes nothing. */
  readonly onSurvey: (fraction: number) => void;
}

/** How a file becomes rows of a table. */
export interface ImportPlan {
  readonly file: RecordFile;
  /** The columns that the file fills. */
  readonly fields: readonly Field[];
  /** Set when the rows of the batches are change events. */
  readonly events?: ChangeEventFormat;
  /** Two plans for the same content give the same batches when these are equal. */
  readonly fingerprint: string;
  batches(): AsyncIterable<ImportBatch>;
}

interface PlannedColumn extends ProfiledColumn {
  /** Its name in the file. */
  readonly source: string;
}

/**
 * Reads a file through, and settles all that is in doubt or throws, so that nothing is written under a wrong guess.
 * Without `columns`, those of the table, it infers them.
 */
export async function planImport(
  source: Source,
  columns: readonly Field[] | undefined,
  options: ImportOptions,
  { notify, onSurvey }: ImportListener,
): Promise<ImportPlan> {
  const file = await openRecords(source, options, columns?.map(({ name }) => name) ?? [], notify);
  const events = await eventFormatOf(file, columns, options);
  if (events && columns) {
    if (options.ignore) throw new MillraceError('UNSUPPORTED', '--ignore does not apply to change events');
    for await (const _ of file.pages()) onSurvey(file.fraction());
    const fingerprint = JSON.stringify([events, options.encoding, columns]);
    return { file, fields: columns, events, fingerprint, batches: () => eventBatches(file) };
  }
  if (events) {
    const remedy = 'create the table first, or pass --format json to keep the events as rows';
    throw new MillraceError('UNSUPPORTED', `${source.name} holds ${events} change events; ${remedy}`);
  }
  const ignored = columnFinder(options.ignore?.map((name) => ({ name, type: { kind: 'STRING' } })) ?? []);
  const inTable = columns && columnFinder(columns);
  const targetOf = (name: string): string | undefined =>
    ignored(name) ? undefined : inTable ? inTable(name)?.name : name;
  checkDistinct(source.name, file.names ?? [], targetOf);
  const typeOf = inTable && ((name: string): DataType | undefined => inTable(name)?.type);
  const profiles = await survey(file, { dateOrder: options.dateOrder, typeOf, onProgress: onSurvey });
  const names = [...profiles.keys()].filter((name) => !ignored(name));
  if (columns) checkStrangers(source.name, names, columns, notify);
  else checkNames(source.name, file, names);

  const planned = names.flatMap((name): PlannedColumn[] => {
    const profile = profiles.get(name) as Profile;
    const field = inTable ? inTable(name) : { name, type: inferType(file, name, profile, options) };
    return field ? [{ ...field, profile, source: name }] : [];
  });
  const speller = new Speller({ name: source.name, delimiter: file.delimiter }, options, planned);
  const spelt = planned.map((column) => {
    const spelling = speller.spellingOf(column, inTable !== undefined);
    const isInferred = !inTable && !file.fields;
    const type = isInferred ? inferType(file, column.name, column.profile, spelling) : column.type;
    const { spoiler } = column.profile;
    if (isInferred && type.kind === 'STRING' && spoiler) {
      notify(`column ${quoted(column.name)} is a STRING because of ${quoted(spoiler.text)} on line ${spoiler.place}`);
    }
    return { source: column.source, name: column.name, type, spelling };
  });
  const targets = new Map<string, Target>(
    spelt.map(({ source: from, name, type, spelling }) => {
      const isDeclared = file.fields?.some((field) => field.name === from && field.type.kind === type.kind);
      const convert: Converter = isDeclared ? (value) => value : converterOf(type, spelling, file.kind === 'delimited');
      return [from, { name, convert }];
    }),
  );
  const reading = [file.kind, file.delimiter, file.header, options.header, options.null, !!options.raw];
  const meaning = spelt.map(({ source: from, name, type, spelling }) => [from, name, type.kind, spelling]);
  return {
    file,
    fields: spelt.map(({ name, type }) => ({ name, type })),
    fingerprint: JSON.stringify([reading, options.skipLines, options.encoding, meaning]),
    batches: () => batchesOf(file.pages(), (record) => rowOf(record, targets)),
  };
}

function inferType(file: RecordFile, name: string, profile: Profile, { decimal }: SpellingOptions): DataType {
  const declared = file.fields?.find((field) => field.name === name)?.type;
  // Where commas part the cells, "1,2" is more likely a list than a number.
  const mayHaveCommas = file.delimiter !== undefined && file.delimiter !== ',';
  const mark = decimal ?? (mayHaveCommas ? favoured(profile.marks) : undefined) ?? 'point';
  return declared ?? profile.type(mark, file.kind === 'delimited');
}

function checkNames(name: string, file: RecordFile, names: readonly string[]): void {
  if (names.length === 0) throw new MillraceError('UNKNOWN_FORMAT', `${name} has no rows to take columns from`);
  if (file.header !== undefined && /^[-+]?[\d.]+$/.test(names[0] as string)) {
    const cause = `${name} starts with ${quoted(file.header)}, which looks like data`;
    throw new MillraceError('UNKNOWN_FORMAT', `${cause}; name the columns with --header`);
  }
}
