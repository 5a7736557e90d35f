import { ByteReader, ByteWriter, MillraceError } from '@millrace/model';

/** How the definition levels of one column change when some of the optional fields above its values become required. */
export interface LevelChange {
  /** The highest level as written. */
  readonly highest: number;
  /** The level at which each such field is defined. */
  readonly dropped: readonly number[];
  readonly hasRepetition: boolean;
}

const widthOf = (highest: number): number => 32 - Math.clz32(highest);

/** The body of a version 1 data page of `count` values, with its definition levels changed. */
export function changeLevels(page: Buffer, count: number, { highest, dropped, hasRepetition }: LevelChange): Buffer {
  const start = hasRepetition ? 4 + page.readUInt32LE(0) : 0;
  const end = start + 4 + page.readUInt32LE(start);
  const levels = decodeLevels(page.subarray(start + 4, end), count, widthOf(highest));
  const changed = Array.from({ length: highest + 1 }, (_, level) =>
    dropped.includes(level + 1) ? undefined : level - dropped.filter((each) => each <= level).length,
  );
  for (let index = 0; index < count; index++) {
    const level = changed[levels[index] as number];
    if (level === undefined)
      throw new MillraceError('NULL_VALUE', 'a nested value holds a NULL where its type has NOT NULL');
    levels[index] = level;
  }
  return Buffer.concat([page.subarray(0, start), pageLevels(levels, highest - dropped.length), page.subarray(end)]);
}

/** As a page holds them: after their length. */
export function pageLevels(levels: Uint8Array, highest: number): Buffer {
  const encoded = encodeLevels(levels, widthOf(highest));
  const length = Buffer.alloc(4);
  length.writeUInt32LE(encoded.length);
  return Buffer.concat([length, encoded]);
}

/** Parquet's hybrid of runs and packed bits. A level fits a byte, since types nest at most 64 deep. */
function decodeLevels(bytes: Buffer, count: number, width: number): Uint8Array {
  const [input, levels] = [new ByteReader(bytes), new Uint8Array(count)];
  for (let at = 0; at < count; ) {
    const head = input.varint();
    if ((head & 1) === 0) {
      levels.fill(input.byte(), at, at + (head >>> 1));
      at += head >>> 1;
      continue;
    }
    const end = at + 8 * (head >>> 1);
    for (let bits = 0, held = 0; at < end; at++, bits >>>= width, held -= width) {
      if (held < width) [bits, held] = [bits | (input.byte() << held), held + 8];
      levels[at] = bits & ((1 << width) - 1);
    }
  }
  return levels;
}

/** One run, or else all packed: the page's compression takes care of the rest. */
function encodeLevels(levels: Uint8Array, width: number): Buffer {
  const out = new ByteWriter();
  let run = 0;
  while (run < levels.length && levels[run] === levels[0]) run++;
  if (run === levels.length) {
    out.varint(2 * levels.length);
    out.byte(levels[0] ?? 0);
    return out.written();
  }
  const groups = Math.ceil(levels.length / 8);
  out.varint(2 * groups + 1);
  for (let at = 0, bits = 0, held = 0; at < 8 * groups; at++) {
    bits |= (levels[at] ?? 0) << held;
    held += width;
    if (held < 8) continue;
    out.byte(bits & 0xff);
    [bits, held] = [bits >>> 8, held - 8];
  }
  return out.written();
}
