import { formatType, type TableName } from '@millrace/model';
import type { ObjectName } from '@millrace/sql';
import { createDefinition, definitionFormatVersion, dropDefinition } from './definitions.js';
import { type Handlers, ok, type StatementContext } from './statement.js';

export const functionHandlers: Handlers<'create-function' | 'drop-function'> = {
  'create-function': async ({ name, module, temporary, ifNotExists }, context) => {
    const type = await context.functions.typeOf(module, context.signal);
    const value = { version: definitionFormatVersion, module, returns: formatType(type) };
    const ifExists = ifNotExists ? 'keep' : 'fail';
    await createDefinition(context, 'function', functionName(context, name), value, { temporary, ifExists });
    return ok;
  },
  'drop-function': async (statement, context) => {
    await dropDefinition(context, 'function', functionName(context, statement.name), statement);
    return ok;
  },
};

/** The names of functions ignore case. */
function functionName({ session }: StatementContext, written: ObjectName): TableName {
  return session.resolve({ ...written, name: written.name.toLowerCase() });
}
