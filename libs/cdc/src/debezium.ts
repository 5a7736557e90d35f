// Debezium's JSON: `op` with the row `before` and `after`, either bare or as the `payload` beside a `schema`.
import { describeInput, isObject } from '@millrace/model';
import {
  type EventFormat,
  type Image,
  malformed,
  objectOrNothing,
  type RowChange,
  wholeTableChange,
} from './change.js';
import { decodeValue, fieldsOf } from './debezium-values.js';

/** `r` is a row that a snapshot read. */
const kinds = new Map<unknown, RowChange['kind']>([
  ['c', 'insert'],
  ['r', 'insert'],
  ['u', 'update'],
  ['d', 'delete'],
]);

/** These connectors count every TIME in microseconds, whatever its precision. */
const microTimeConnectors: readonly unknown[] = ['mysql', 'mariadb'];

export const debezium: EventFormat = {
  recognizes(event) {
    const payload = payloadOf(event);
    return isObject(payload) && 'op' in payload && ('before' in payload || 'after' in payload);
  },

  split: (event) => [event],

  sourceOf(event) {
    const source = objectOrNothing(objectOrNothing(payloadOf(event))?.source);
    return [source?.db, source?.schema, source?.table];
  },

  changeOf(event, { base64Decimals }) {
    const payload = payloadOf(event);
    // A tombstone follows a delete, and says nothing more.
    if (payload === null) return undefined;
    if (!isObject(payload)) throw malformed('Debezium', `got ${describeInput(payload)}`);
    const { op } = payload;
    if (op === 't') throw wholeTableChange('truncated');
    if (op === 'm' || (op === undefined && isBookkeeping(payload))) return undefined;
    const kind = kinds.get(op);
    if (!kind)
      throw malformed(
        'Debezium',
        `its 'op' must be c, r, u or d, got ${op === undefined ? 'none' : describeInput(op)}`,
      );
    const side = kind === 'delete' ? 'before' : 'after';
    if (!isObject(payload[side])) throw malformed('Debezium', `its '${side}' must be a row`);
    const fields = fieldsOf(fieldsOf((event as Image).schema).get(side));
    const hints = {
      base64Decimals,
      microTimes: microTimeConnectors.includes(objectOrNothing(payload.source)?.connector),
    };
    return {
      kind,
      before: objectOrNothing(payload.before),
      after: objectOrNothing(payload.after),
      decode: (name, value, type) => decodeValue(value, type, fields.get(name), hints),
    };
  },
};

function payloadOf(event: unknown): unknown {
  return isObject(event) && 'payload' in event && !('op' in event) ? event.payload : event;
}

/** A change of schema, the start or end of a transaction, or a heartbeat. */
function isBookkeeping(payload: Image): boolean {
  if ('source' in payload) return 'ddl' in payload || 'tableChanges' in payload;
  if ('event_count' in payload) return payload.status === 'BEGIN' || payload.status === 'END';
  return Object.keys(payload).join() === 'ts_ms';
}
