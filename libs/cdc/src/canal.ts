// Canal's flat message: the rows of one statement in `data`, and for an update the values that changed in `old`.
import { type DataType, describeInput, isBinary, isObject, isTimestamp, MillraceError } from '@millrace/model';
import { adapt, type EventFormat, malformed, objectOrNothing, wholeTableChange } from './change.js';

const kinds = new Map<unknown, 'insert' | 'update' | 'delete'>([
  ['INSERT', 'insert'],
  ['UPDATE', 'update'],
  ['DELETE', 'delete'],
]);

export const canal: EventFormat = {
  recognizes: (event) => 'isDdl' in event && 'type' in event,

  split(event) {
    if (!isObject(event) || !Array.isArray(event.data) || event.data.length <= 1) return [event];
    const { database, table, type, isDdl, data, old } = event;
    return data.map((row, index) => ({
      database,
      table,
      type,
      isDdl,
      data: [row],
      old: Array.isArray(old) ? [old[index]] : null,
    }));
  },

  sourceOf: (event) => (isObject(event) ? [event.database, event.table] : []),

  changeOf(event) {
    if (!isObject(event)) throw malformed('Canal', `got ${describeInput(event)}`);
    const { type, isDdl, data, old } = event;
    if (type === 'TRUNCATE' || type === 'ERASE') throw wholeTableChange(type === 'ERASE' ? 'dropped' : 'truncated');
    if (isDdl === true || type === 'QUERY') return undefined;
    const kind = kinds.get(type);
    if (!kind) throw malformed('Canal', `its 'type' must be INSERT, UPDATE or DELETE, got ${describeInput(type)}`);
    const row = Array.isArray(data) ? objectOrNothing(data[0]) : undefined;
    if (!row) throw malformed('Canal', "its 'data' must be an array of rows, as with binlog_format=ROW");
    if (kind === 'delete') return { kind, before: row, after: undefined, decode };
    const changed = kind === 'update' && Array.isArray(old) ? objectOrNothing(old[0]) : undefined;
    return { kind, before: changed && { ...row, ...changed }, after: row, decode };
  },
};

function decode(_name: string, value: unknown, type: DataType): unknown {
  if (typeof value !== 'string') return adapt(value, type);
  if (isBinary(type)) return bytesOf(value);
  const isZeroDate = (type.kind === 'DATE' || isTimestamp(type)) && value.startsWith('0000-00-00');
  return isZeroDate ? null : adapt(value, type);
}

/** Canal writes each byte as the character with that code. */
function bytesOf(text: string): Uint8Array {
  const bytes = Buffer.from(text, 'latin1');
  if (bytes.toString('latin1') === text) return bytes;
  throw new MillraceError('TYPE_MISMATCH', `expected bytes as ISO 8859-1 characters, got ${describeInput(text)}`);
}
