import type { LogFields, Logger } from '@millrace/actor';
import { MillraceError, stringifyJson, withoutSecrets } from '@millrace/model';

export const logLevels = ['debug', 'info', 'warn', 'error'] as const;
export type LogLevel = (typeof logLevels)[number];

export interface LoggerOptions {
  readonly format: 'json' | 'text';
  /** The lowest level that is written. */
  readonly level: LogLevel;
  /** Takes each line; standard error by default. */
  readonly write?: (line: string) => void;
}

export function createLogger({
  format,
  level: lowest,
  write = (line) => process.stderr.write(line),
}: LoggerOptions): Logger {
  const logAt =
    (level: LogLevel) =>
    (message: string, fields: LogFields = {}): void => {
      if (logLevels.indexOf(level) < logLevels.indexOf(lowest)) return;
      const time = new Date().toISOString();
      const members = Object.entries(fields).map(([name, value]) => [name, loggable(value)] as const);
      const rest = (): string => members.map(([name, value]) => ` ${name}=${stringifyJson(value)}`).join('');
      const line =
        format === 'json'
          ? stringifyJson({ time, level, message, ...Object.fromEntries(members) })
          : `${time} ${level} ${message}${rest()}`;
      write(`${withoutSecrets(line)}\n`);
    };
  return { debug: logAt('debug'), info: logAt('info'), warn: logAt('warn'), error: logAt('error') };
}

/** A coded error says all there is to say. Any other is a bug, so it comes with its stack. */
function loggable(value: unknown): unknown {
  if (!(value instanceof Error)) return value;
  if (value instanceof MillraceError && value.code !== 'INTERNAL') return { code: value.code, message: value.message };
  return { message: value.message, stack: (value.cause instanceof Error ? value.cause : value).stack };
}
