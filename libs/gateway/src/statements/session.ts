import { defaultDatabase, isObject, MillraceError, quoted, type TableName } from '@millrace/model';
import type { ObjectName } from '@millrace/sql';

const sessionFormatVersion = 1;
/** A session travels in every request and reply. */
const sessionCharactersMax = 128 * 1024;
const modeSetting = 'execution.runtime-mode';

export const defaultCatalog = 'millrace';

export type Mode = 'batch' | 'streaming';

/**
 * What USE, SET and temporary objects establish. The client carries it from request to request. A request's own
 * `database` and `mode` lie over it until a statement replaces them, and are not carried.
 */
export class Session {
  /** Every catalog name stands for the one catalog. */
  catalog = defaultCatalog;
  /** Catalog names, and temporary views and functions: the text that defines each, under a key that names its kind. */
  readonly temporary = new Map<string, string>();
  readonly #settings = new Map<string, string>();
  #database = defaultDatabase;
  #requestDatabase: string | undefined;
  #requestMode: string | undefined;
  /** The client came with a state or has run USE, so it must be told even of a state that looks new. */
  #isCarried = false;

  /** A request with no saved `session` begins one in its `sessionDatabase`, or else in its `database`. */
  static of({ session: saved, sessionDatabase, database, mode }: Record<string, unknown>): Session {
    const session = new Session();
    session.#requestDatabase = optionalText(database, 'database');
    session.#requestMode = optionalText(mode, 'mode');
    if (session.#requestMode !== undefined) checkMode(session.#requestMode);
    session.#database = optionalText(sessionDatabase, 'sessionDatabase') ?? session.database;
    if (saved !== undefined && saved !== null) session.#restore(saved);
    return session;
  }

  get database(): string {
    return this.#requestDatabase ?? this.#database;
  }

  get settings(): ReadonlyMap<string, string> {
    const mode = this.#requestMode;
    return mode === undefined ? this.#settings : new Map(this.#settings).set(modeSetting, mode);
  }

  get mode(): Mode | undefined {
    const mode = this.settings.get(modeSetting)?.toLowerCase();
    return mode === 'batch' || mode === 'streaming' ? mode : undefined;
  }

  use(database: string): void {
    this.#database = database;
    this.#requestDatabase = undefined;
    this.#isCarried = true;
  }

  set(name: string, value: string): void {
    if (name === modeSetting) checkMode(value);
    this.#keep(this.#settings, name, value);
    if (name === modeSetting) this.#requestMode = undefined;
  }

  /** Without a name, every setting. */
  reset(name: string | undefined): void {
    if (name === undefined) this.#settings.clear();
    else this.#settings.delete(name);
    if (name === undefined || name === modeSetting) this.#requestMode = undefined;
  }

  setTemporary(key: string, text: string): void {
    this.#keep(this.temporary, key, text);
  }

  resolve({ database, name }: ObjectName): TableName {
    return { database: database ?? this.database, name };
  }

  /** Undefined while there is nothing to carry. */
  save(): object | undefined {
    const { catalog, temporary } = this;
    const [database, settings] = [this.#database, this.#settings];
    const isFresh = catalog === defaultCatalog && settings.size + temporary.size === 0;
    if (isFresh && !this.#isCarried) return undefined;
    return { version: sessionFormatVersion, database, catalog, settings: [...settings], temporary: [...temporary] };
  }

  #restore(saved: unknown): void {
    if (!isObject(saved) || saved.version !== sessionFormatVersion) {
      throw new MillraceError('BAD_REQUEST', "'session' must be as an earlier reply gave it");
    }
    this.#isCarried = true;
    this.#database = demandText(saved.database, 'session');
    this.catalog = demandText(saved.catalog, 'session');
    for (const [name, value] of pairsOf(saved.settings)) this.#settings.set(name, value);
    for (const [key, text] of pairsOf(saved.temporary)) this.temporary.set(key, text);
  }

  #keep(map: Map<string, string>, key: string, value: string): void {
    const others = [...this.#settings, ...this.temporary].filter(([name]) => name !== key).flat();
    if (others.reduce((sum, text) => sum + text.length, key.length + value.length) > sessionCharactersMax) {
      const what = 'settings and temporary objects of a session';
      throw new MillraceError('LIMIT_EXCEEDED', `the ${what} may take at most ${sessionCharactersMax} characters`);
    }
    map.set(key, value);
  }
}

export function demandText(value: unknown, member: string): string {
  if (typeof value === 'string') return value;
  throw new MillraceError('BAD_REQUEST', `the request's '${member}' must be text`);
}

function optionalText(value: unknown, member: string): string | undefined {
  return value === undefined || value === null ? undefined : demandText(value, member);
}

function checkMode(mode: string): void {
  if (/^(batch|streaming|automatic)$/i.test(mode)) return;
  throw new MillraceError('INVALID_OPTION', `the mode is 'batch' or 'streaming', not ${quoted(mode)}`);
}

function pairsOf(list: unknown): [string, string][] {
  const pairs: unknown[] = Array.isArray(list) ? list : [];
  return pairs.map((pair) => {
    const [name, value]: unknown[] = Array.isArray(pair) ? pair : [];
    return [demandText(name, 'session'), demandText(value, 'session')];
  });
}
