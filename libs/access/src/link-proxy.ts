import type { Address, Protocol } from '@millrace/bus';
import type { TableName } from '@millrace/model';
import type { Link } from './link.js';

/** What a process that has no connection of its own asks its node. */
export type LinkQuestion =
  | {
      readonly kind: 'call';
      readonly address: Address<unknown>;
      readonly verb: string;
      readonly request: unknown;
      readonly timeoutMs: number;
    }
  | { readonly kind: 'table'; readonly table: TableName };

export function proxiedLink(
  ask: <T>(question: LinkQuestion) => Promise<T>,
  deadlineMs: number,
  signal: AbortSignal,
): Link {
  return {
    caller: { call: (address, verb, request, timeoutMs) => ask({ kind: 'call', address, verb, request, timeoutMs }) },
    directory: {
      peek: () => undefined,
      load: ({ database, name }) => ask({ kind: 'table', table: { database, name } }),
    },
    deadlineMs,
    signal,
  };
}

export function answerQuestion({ directory, caller }: Link, question: LinkQuestion): Promise<unknown> {
  if (question.kind === 'table') return directory.load(question.table);
  const { address, verb, request, timeoutMs } = question;
  return caller.call(address as Address<Protocol<Record<string, unknown>>>, verb, request, timeoutMs);
}
