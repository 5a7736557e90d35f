import type { HeldType } from '@millrace/duckdb';
import { ByteWriter, type Value } from '@millrace/model';
import { Converted, Element, Physical } from '../parquet/fields.js';
import { pageLevels } from '../parquet/levels.js';
import type { PlainColumn } from '../parquet/plain-file.js';
import { i32 } from '../parquet/thrift.js';

/** What DuckDB reads as each held type, or casts to it. No held integer has more than 38 digits. */
const forms: Record<HeldType, Pick<PlainColumn, 'physical' | 'annotation'>> = {
  BOOLEAN: { physical: Physical.int32 },
  INTEGER: { physical: Physical.int32 },
  BIGINT: { physical: Physical.int64 },
  DOUBLE: { physical: Physical.double },
  BLOB: { physical: Physical.bytes },
  VARCHAR: { physical: Physical.bytes, annotation: [[Element.convertedType, i32(Converted.utf8)]] },
  HUGEINT: {
    physical: Physical.fixedBytes,
    annotation: [
      [Element.length, i32(16)],
      [Element.convertedType, i32(Converted.decimal)],
      [Element.scale, i32(0)],
      [Element.precision, i32(38)],
    ],
  },
};

/** Collects the held values of one column of a plain file. */
export class ColumnBuffer {
  readonly #out = new ByteWriter();
  readonly #levels: Uint8Array;

  constructor(
    private readonly type: HeldType,
    rows: number,
  ) {
    this.#levels = new Uint8Array(rows);
  }

  /** Rows must rise. Those that are left out are NULL. */
  set(row: number, value: Value): void {
    if (value === null) return;
    this.#levels[row] = 1;
    const out = this.#out;
    const at = out.length;
    out.reserve(16);
    switch (this.type) {
      case 'BOOLEAN':
      case 'INTEGER':
        out.view.setInt32(at, Number(value), true);
        out.length += 4;
        break;
      case 'BIGINT':
        out.view.setBigInt64(at, value as bigint, true);
        out.length += 8;
        break;
      case 'HUGEINT':
        out.view.setBigInt64(at, (value as bigint) >> 64n);
        out.view.setBigUint64(at + 8, value as bigint);
        out.length += 16;
        break;
      case 'DOUBLE':
        out.float64(value as number);
        break;
      default:
        out.length += 4;
        if (typeof value === 'string') out.utf8(value);
        else out.raw(value as Uint8Array);
        out.view.setUint32(at, out.length - at - 4, true);
    }
  }

  finish(): PlainColumn {
    return { ...forms[this.type], levels: pageLevels(this.#levels, 1), values: this.#out.written() };
  }
}
