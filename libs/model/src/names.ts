import { MillraceError, quoted } from './errors.js';
import { limits } from './limits.js';

export const defaultDatabase = 'default';

/** The key that a materialized view gets when its own columns cannot be one. `*` leaves it out. */
export const hiddenKeyColumn = '__key';

const namePattern = new RegExp(`^[A-Za-z0-9_-]{1,${limits.nameLengthMax}}$`);

/** Whether a name can stand as one token of a subject. */
export function isToken(name: string): boolean {
  return namePattern.test(name);
}

/** Checks a name that a user gives to a database, table, view or job. Names that start with `__` are Millrace's own. */
export function checkName(kind: string, name: string): void {
  if (isToken(name) && !name.startsWith('__')) return;
  const rule = `1 to ${limits.nameLengthMax} ASCII letters, digits, '_' or '-', and not start with '__'`;
  throw new MillraceError('INVALID_NAME', `the ${kind} name ${quoted(name)} must be ${rule}`);
}
