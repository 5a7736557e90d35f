import { hasCode, type MillraceError, quoted } from '@millrace/model';
import { errorAt, type Insert, parseScript, type Statement } from '@millrace/sql';

const harmless: readonly Statement['kind'][] = ['select', 'explain', 'describe', 'set', 'reset'];
const repeatable = /^(create-|use-|show)/;

/** Throws unless running the whole script again would neither lose nor repeat anything. */
export function checkIdempotent(script: string): void {
  const settings = new Map<string, string>();
  for (const statement of parseScript(script)) {
    if (statement.kind === 'set' && statement.setting) settings.set(statement.setting.name, statement.setting.value);
    if (statement.kind === 'reset') statement.name === undefined ? settings.clear() : settings.delete(statement.name);
    const fault = faultOf(statement, settings);
    if (fault) {
      throw errorAt('UNSUPPORTED', `${quoted(statement.text)} is not safe to run twice: ${fault}`, statement.at);
    }
  }
}

/** Whether a statement of a checked script failed only because an earlier run made what it makes. */
export function isAlreadyDone(text: string, error: MillraceError): boolean {
  // A job is refused in the same way when its name belongs to another statement.
  const startsJob = (statement: Statement): boolean =>
    statement.kind === 'create-materialized-view' || insertsOf(statement).length > 0;
  return hasCode(error, 'ALREADY_EXISTS') && !parseScript(text).some(startsJob);
}

function faultOf(statement: Statement, settings: ReadonlyMap<string, string>): string | undefined {
  const inserts = insertsOf(statement);
  if (inserts.length > 0) {
    const isBatch = settings.get('execution.runtime-mode')?.toLowerCase() === 'batch';
    if (isBatch || inserts.some(({ overwrite, query }) => overwrite || !readsTable(query))) return 'it writes rows';
    // An unnamed job whose text was edited would start beside the old one.
    return settings.get('pipeline.name') ? undefined : "name its job first, with SET 'pipeline.name' = '…'";
  }
  switch (statement.kind) {
    case 'alter-table': {
      const kinds = statement.alterations.map(({ kind }) => kind);
      if (kinds.includes('rename-column') || kinds.includes('drop-column')) return 'run it once by hand';
      // One column that exists would fail the others too.
      return kinds.includes('add-column') && kinds.length > 1 ? 'add one column in each statement' : undefined;
    }
    case 'add-partitions':
      return statement.lenient ? undefined : 'add IF NOT EXISTS';
    case 'drop-view':
    case 'drop-function':
      return statement.ifExists ? undefined : 'add IF EXISTS';
    default:
      return harmless.includes(statement.kind) || repeatable.test(statement.kind) ? undefined : 'run it once by hand';
  }
}

function insertsOf(statement: Statement): readonly Insert[] {
  if (statement.kind === 'statement-set') return statement.inserts;
  return statement.kind === 'insert' ? [statement] : [];
}

function readsTable(syntax: unknown): boolean {
  if (typeof syntax !== 'object' || syntax === null) return false;
  const kind: unknown = Reflect.get(syntax, 'kind');
  return kind === 'table' || kind === 'tumble' || (kind !== 'values' && Object.values(syntax).some(readsTable));
}
