import { createHash, timingSafeEqual } from 'node:crypto';
import type { IncomingHttpHeaders } from 'node:http';

export interface Refusal {
  readonly status: 401 | 403;
  readonly reason: string;
}

export function isLoopback(address: string): boolean {
  return /^(?:(?:::ffff:)?127(?:\.\d{1,3}){3}|::1)$/.test(address);
}

/**
 * Why a request may not use a guarded route, if it may not. A token, once set, is always needed. Without one, only a
 * server that is bound to loopback answers, and not to a page of another site.
 */
export function refusalOf(
  headers: IncomingHttpHeaders,
  token: string | undefined,
  isLocal: boolean,
): Refusal | undefined {
  if (token) {
    const given = /^Bearer +(.+)$/i.exec(headers.authorization ?? '')?.[1] ?? '';
    if (timingSafeEqual(digest(given), digest(token))) return undefined;
    return { status: 401, reason: "this needs the node's HTTP token, as 'Authorization: Bearer …'" };
  }
  if (!isLocal)
    return { status: 403, reason: 'this node is not bound to loopback, so it needs --http-token to serve this' };
  const { host = '', origin, 'sec-fetch-site': site, 'sec-fetch-dest': destination } = headers;
  // Another site can point its own name at 127.0.0.1, which makes its requests same-origin.
  const name = host
    .toLowerCase()
    .replace(/:\d+$/, '')
    .replace(/^\[(.*)\]$/, '$1');
  if (name !== 'localhost' && !isLoopback(name)) return { status: 403, reason: 'the Host header must name loopback' };
  // Following a link shows the reply to the user alone, and a form that posts has an origin.
  const isEmbedded = site !== undefined && site !== 'same-origin' && site !== 'none' && destination !== 'document';
  if (!isEmbedded && (origin === undefined || origin === `http://${host}`)) return undefined;
  return { status: 403, reason: 'requests from other sites are refused' };
}

/** Digests have one length, so the comparison does not show the token's. */
function digest(text: string): Buffer {
  return createHash('sha256').update(text).digest();
}
