import { type MillraceError, present, quoted } from '@millrace/model';
import type { OptionList } from '../ddl/spec.js';
import { optionFault } from '../faults.js';
import { findOption, noticeForUndeclared, type OptionKey } from './names.js';
import type { DefaultedOption, Option } from './option.js';

export interface WrittenOption extends OptionKey {
  readonly name: string;
  readonly text: string;
  readonly value: unknown;
}

export function isSameValue(left: unknown, right: unknown): boolean {
  return JSON.stringify(left) === JSON.stringify(right);
}

/** A list of options, parsed and checked one by one. Rules that span options are for its users. */
export class OptionSet {
  /** The declared options, each under its first spelling in the list. */
  readonly written: WrittenOption[] = [];
  readonly notices: string[] = [];
  readonly #byOption = new Map<Option, Map<string | undefined, WrittenOption>>();

  constructor(list: OptionList) {
    for (const [name, text] of list) {
      const key = findOption(name);
      if (key) this.#add(key, name, text);
      const notice = key ? undefined : noticeForUndeclared(name);
      if (notice !== undefined) this.notices.push(notice);
    }
  }

  #add(key: OptionKey, name: string, text: string): void {
    const { type } = key.option;
    const value = type.parse(text);
    if (value === undefined) {
      throw optionFault(name, `must be ${type.expected}, not ${quoted(text)}${type.hint?.(text) ?? ''}`);
    }
    const earlier = this.#find(key.option, key.column);
    if (earlier) {
      if (isSameValue(earlier.value, value)) return;
      throw optionFault(
        name,
        `is ${quoted(text)}, which disagrees with ${quoted(earlier.name)} = ${quoted(earlier.text)}`,
      );
    }
    const written = { ...key, name, text, value };
    this.written.push(written);
    this.#byOption.set(key.option, (this.#byOption.get(key.option) ?? new Map()).set(key.column, written));
  }

  #find(option: Option, column?: string): WrittenOption | undefined {
    return this.#byOption.get(option)?.get(column);
  }

  /** The value that was written, or else the declared default. */
  get<T>(option: DefaultedOption<T>, column?: string): T;
  get<T>(option: Option<T>, column?: string): T | undefined;
  get<T>(option: Option<T>, column?: string): T | undefined {
    const written = this.#find(option, column);
    if (written) return written.value as T;
    return option.default === undefined ? undefined : present(option.type.parse(option.default), 'a valid default');
  }

  /** The name under which the option was written; undefined when it was not. */
  spelling(option: Option, column?: string): string | undefined {
    return this.#find(option, column)?.name;
  }

  /** The name to show in a message about the option. */
  nameOf(option: Option, column?: string): string {
    return this.spelling(option, column) ?? (column === undefined ? '' : `fields.${column}.`) + option.names[0];
  }

  fault(option: Option, problem: string, column?: string): MillraceError {
    return optionFault(this.nameOf(option, column), problem);
  }

  /** The written options that belong to `group`. */
  among(group: Record<string, Option>): WrittenOption[] {
    const options = Object.values(group);
    return this.written.filter(({ option }) => options.includes(option));
  }
}
