// A wall time is what a clock in some zone shows, held as the epoch milliseconds at which a UTC clock shows the same.

const fixedOffset = /^(?:UTC|GMT)?([+-])(\d\d?)(?::?([0-5]\d))?$/i;
const shownOffset = /GMT(?:([+-])(\d\d):(\d\d))?/;
const cachedZonesMax = 1000;
const zones = new Map<string, Intl.DateTimeFormat>();

function offsetMs([, sign, hours = '0', minutes = '0']: RegExpExecArray): number {
  return (Number(hours) * 60 + Number(minutes)) * (sign === '-' ? -60_000 : 60_000);
}

function offsetFormat(timeZone: string): Intl.DateTimeFormat {
  const format = zones.get(timeZone) ?? new Intl.DateTimeFormat('en-US', { timeZone, timeZoneName: 'longOffset' });
  if (zones.size < cachedZonesMax) zones.set(timeZone, format);
  return format;
}

/** The wall time at `instant` in a zone: an IANA name, or an offset such as `+08:00` or `GMT+8`. */
export function wallTime(instant: number, timeZone: string): number {
  const offset = fixedOffset.exec(timeZone) ?? shownOffset.exec(offsetFormat(timeZone).format(instant));
  return offset ? instant + offsetMs(offset) : instant;
}

export function isTimeZone(name: string): boolean {
  try {
    return Math.abs(wallTime(0, name)) <= 18 * 3_600_000;
  } catch {
    return false;
  }
}
