import { defaultDatabase, isObject, MillraceError, quoted, type TableName } from '@millrace/model';
import type { ObjectName } from '@millrace/sql';

const sessionFormatVersion = 1;
/** A session travels in every request and reply. */
const sessionCharactersMax = 128 * 1024;
const modeSetting = 'execution.runtime-mode';

export const defaultCatalog = 'millrace';

export type Mode = 'batch' | 'streaming';

/** What USE, SET and temporary objects establish. The client carries it from request to request. */
export class Session {
  database = defaultDatabase;
  /** Every catalog name stands for the one catalog. */
  catalog = defaultCatalog;
  readonly settings = new Map<string, string>();
  /** Catalog names, and temporary views and functions: the text that defines each, under a key that names its kind. */
  readonly temporary = new Map<string, string>();
  /** The client came with a state, which it must be told of even when a statement has emptied it. */
  #isCarried = false;

  /** The session of a request: its saved `session`, then its `database` and `mode`. */
  static of({ session: saved, database, mode }: Record<string, unknown>): Session {
    const session = new Session();
    if (saved !== undefined && saved !== null) session.#restore(saved);
    if (database !== undefined && database !== null) session.database = demandText(database, 'database');
    session.#isCarried = (saved !== undefined && saved !== null) || session.database !== defaultDatabase;
    if (mode !== undefined && mode !== null) session.set(modeSetting, demandText(mode, 'mode'));
    return session;
  }

  get mode(): Mode | undefined {
    const mode = this.settings.get(modeSetting)?.toLowerCase();
    return mode === 'batch' || mode === 'streaming' ? mode : undefined;
  }

  set(name: string, value: string): void {
    if (name === modeSetting && !/^(batch|streaming|automatic)$/i.test(value)) {
      throw new MillraceError('INVALID_OPTION', `the mode is 'batch' or 'streaming', not ${quoted(value)}`);
    }
    this.#keep(this.settings, name, value);
  }

  setTemporary(key: string, text: string): void {
    this.#keep(this.temporary, key, text);
  }

  resolve({ database, name }: ObjectName): TableName {
    return { database: database ?? this.database, name };
  }

  /** Undefined while there is nothing to carry. */
  save(): object | undefined {
    const { database, catalog, settings, temporary } = this;
    const isFresh = database === defaultDatabase && catalog === defaultCatalog && settings.size + temporary.size === 0;
    if (isFresh && !this.#isCarried) return undefined;
    return { version: sessionFormatVersion, database, catalog, settings: [...settings], temporary: [...temporary] };
  }

  #restore(saved: unknown): void {
    if (!isObject(saved) || saved.version !== sessionFormatVersion) {
      throw new MillraceError('BAD_REQUEST', "'session' must be as an earlier reply gave it");
    }
    this.database = demandText(saved.database, 'session');
    this.catalog = demandText(saved.catalog, 'session');
    for (const [name, value] of pairsOf(saved.settings)) this.settings.set(name, value);
    for (const [key, text] of pairsOf(saved.temporary)) this.temporary.set(key, text);
  }

  #keep(map: Map<string, string>, key: string, value: string): void {
    const others = [...this.settings, ...this.temporary].filter(([name]) => name !== key).flat();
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

function pairsOf(list: unknown): [string, string][] {
  const pairs: unknown[] = Array.isArray(list) ? list : [];
  return pairs.map((pair) => {
    const [name, value]: unknown[] = Array.isArray(pair) ? pair : [];
    return [demandText(name, 'session'), demandText(value, 'session')];
  });
}
