import { type Bus, encodeBody, headersFor, joinItems, traceHeaders } from '@millrace/bus';
import {
  type BodyFormat,
  type ChangeKind,
  changeSymbols,
  MillraceError,
  rowPresenter,
  type TableCodec,
} from '@millrace/model';
import type { Traces } from '@millrace/telemetry';
import type { ChangeRun } from './changelog.js';
import type { HeldRows } from './held-rows.js';

export type ChangePublisher = (firstOffset: number, runs: readonly ChangeRun[], traces?: Traces) => void;

/** Sends committed changes to the table's `changes` subject, in as many messages as the payload limit calls for. */
export function changePublisher(
  bus: Bus,
  codec: TableCodec,
  held: HeldRows,
  bucket: number,
  format: BodyFormat,
): ChangePublisher {
  const subject = bus.subjects.table('changes', codec.table);
  const present = rowPresenter(codec.columns);
  const tooLarge = new MillraceError('ROW_TOO_LARGE', 'the row does not fit in a NATS message; read it with the SDK');
  return (firstOffset, runs, traces) => {
    const headers = traces ? { ...headersFor(format), ...traceHeaders(traces) } : headersFor(format);
    const room = bus.payloadBytesMax - 5;
    let items: Uint8Array[] = [];
    let [bytes, next] = [0, firstOffset];
    const send = (): void => {
      if (items.length > 0) bus.publish(subject, joinItems(items, format), headers);
      [items, bytes] = [[], 0];
    };
    for (const { kinds, rows } of runs) {
      rows.forEach((row, index) => {
        const op = changeSymbols[kinds[index] as ChangeKind];
        // msgpackr writes a number above 32 bits as a float.
        const offset = next < 2 ** 32 ? next++ : BigInt(next++);
        let item = encodeBody({ op, row: present(held.valuesOf(row)), bucket, offset }, format);
        if (item.length >= room) item = encodeBody({ op, row: null, bucket, offset, error: tooLarge.toBody() }, format);
        if (bytes + item.length + 1 > room) send();
        items.push(item);
        bytes += item.length + 1;
      });
    }
    send();
  };
}
