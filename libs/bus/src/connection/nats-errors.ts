import { MillraceError } from '@millrace/model';
import { ErrorCode, NatsError } from 'nats';

export interface ApiFault {
  readonly code: number;
  readonly err_code?: number;
  readonly description?: string;
}

const wrongLastSequence = 10_071;
const fenceBusy = 10_164;
const streamNotFound = 10_059;
const messageNotFound = 10_037;
const consumerNotFound = 10_014;
const consumersExceeded = 10_026;
const noLeader = 10_008;
const streamsExceeded = 10_027;
const outOfSpace = new Set([10_002, 10_023, 10_028, 10_047]);

/** A refusal by JetStream's API. */
export class JetStreamError extends MillraceError {
  constructor(
    readonly fault: ApiFault,
    stream?: string,
  ) {
    const advice = stream && isAtMaxBytes(fault) ? `; raise the max_bytes of stream ${stream}` : '';
    super(codeOf(fault), `JetStream: ${fault.description ?? `error ${fault.code}`}${advice}`);
  }
}

export function isAtMaxBytes({ description = '' }: ApiFault): boolean {
  return description.includes('maximum bytes exceeded');
}

function codeOf({ code, err_code: detail = 0, description = '' }: ApiFault): MillraceError['code'] {
  if (detail === wrongLastSequence) return 'VERSION_CONFLICT';
  if (detail === streamsExceeded) return 'LIMIT_EXCEEDED';
  // A server that has not been heard of since the others started is a miscellaneous issue.
  if (/no suitable peers.*(peer offline|miscellaneous issue)/.test(description)) return 'UNAVAILABLE';
  if (outOfSpace.has(detail) || /no space left|maximum bytes exceeded|insufficient storage/.test(description))
    return 'STORAGE_FULL';
  // A stream that is being made, recovered or moved is briefly not found.
  return code >= 500 || code === 404 || code === 409 || code === 429 || detail === fenceBusy
    ? 'UNAVAILABLE'
    : 'BAD_REQUEST';
}

export function isConsumerRefused(error: unknown): boolean {
  return error instanceof JetStreamError && error.fault.err_code === consumersExceeded;
}

export function isMissing(error: unknown, what: 'stream' | 'message' | 'consumer'): boolean {
  const detail = { stream: streamNotFound, message: messageNotFound, consumer: consumerNotFound }[what];
  return error instanceof JetStreamError && error.fault.err_code === detail;
}

export function leaderless(stream: string): JetStreamError {
  return new JetStreamError({ code: 503, err_code: noLeader, description: `stream ${stream} has no leader` });
}

export function isLeaderless(error: unknown): boolean {
  return error instanceof JetStreamError && error.fault.err_code === noLeader;
}

/** Gives an error of the NATS client a code. */
export function translate(error: unknown): MillraceError {
  if (!(error instanceof NatsError)) return MillraceError.from(error, 'UNAVAILABLE');
  if (error.api_error) return new JetStreamError(error.api_error);
  if (error.isPermissionError() || error.isAuthError()) return new MillraceError('PERMISSION_DENIED', error.message);
  switch (error.code) {
    case ErrorCode.ServerOptionNotAvailable:
      return new MillraceError('INVALID_OPTION', 'TLS is asked for, and the server does not offer it');
    case ErrorCode.Timeout:
      return new MillraceError('TIMEOUT', 'NATS did not answer in time');
    case ErrorCode.ConnectionClosed:
    case ErrorCode.ConnectionDraining:
      return new MillraceError('CLOSED', 'the connection to NATS is closed');
    case ErrorCode.MaxPayloadExceeded:
      return new MillraceError('LIMIT_EXCEEDED', "the message exceeds the NATS server's max_payload");
    default:
      return new MillraceError('UNAVAILABLE', `NATS: ${error.message}`);
  }
}
