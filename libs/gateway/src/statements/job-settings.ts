// The settings of a session that bound a job's time and state.
import { MillraceError, nearestName, quoted } from '@millrace/model';
import type { JobSettings } from '@millrace/operators';
import { parseDuration } from '@millrace/schema';
import type { Session } from './session.js';

const names = {
  latenessMs: 'millrace.allowed-lateness',
  stateTtlMs: 'millrace.state.ttl',
  idleMs: 'table.exec.source.idle-timeout',
} as const satisfies Record<keyof JobSettings, string>;

export const jobSettingNames: readonly string[] = Object.values(names);

/** Throws if the name is a job's setting and the value no duration. */
export function jobSettingValue(name: string, value: string | undefined): number | undefined {
  if (value === undefined || !jobSettingNames.includes(name)) return undefined;
  const ms = parseDuration(value);
  if (ms !== undefined) return ms;
  throw new MillraceError('INVALID_OPTION', `the setting ${quoted(name)} must be a duration, not ${quoted(value)}`);
}

export function jobSettingsOf({ settings }: Session): JobSettings {
  const msOf = (name: string): number | undefined => jobSettingValue(name, settings.get(name));
  return {
    latenessMs: msOf(names.latenessMs),
    stateTtlMs: msOf(names.stateTtlMs) || undefined,
    idleMs: msOf(names.idleMs),
  };
}

export function restoreJobSettings(session: Session, settings: JobSettings = {}): void {
  for (const key of Object.keys(names) as (keyof JobSettings)[])
    if (settings[key] !== undefined) session.set(names[key], `${settings[key]}ms`);
}

/** The name of a setting that changes a job's results, and differs. */
export function differingSetting(left: JobSettings | undefined, right: JobSettings): string | undefined {
  const key = (['latenessMs', 'stateTtlMs'] as const).find((each) => left?.[each] !== right[each]);
  return key && names[key];
}

/** What to add to the notice that a setting has no effect. */
export function settingAdvice(name: string): string {
  if (/state[.-]ttl|idle-state/.test(name)) return `; ${quoted(names.stateTtlMs)} bounds a job's state`;
  const meant = name.endsWith('lateness') ? names.latenessMs : nearestName(name, jobSettingNames);
  return meant ? `; did you mean ${quoted(meant)}?` : '';
}
