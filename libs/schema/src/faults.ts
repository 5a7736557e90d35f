import { MillraceError, quoted } from '@millrace/model';

export function optionFault(name: string, problem: string): MillraceError {
  return new MillraceError('INVALID_OPTION', `option ${quoted(name)} ${problem}`);
}

export function columnFault(name: string, problem: string): MillraceError {
  return new MillraceError('INVALID_TABLE', `column ${quoted(name)} ${problem}`, { column: name });
}

export function firstRepeat<T>(items: readonly T[]): T | undefined {
  const seen = new Set<T>();
  return items.find((item) => seen.size === seen.add(item).size);
}
