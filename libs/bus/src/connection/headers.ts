import { type MsgHdrs, MsgHdrsImpl } from 'nats';

/** The client parses headers on first use, and throws on malformed ones. Those count as absent. */
export function headersOf(parse: () => MsgHdrs | undefined): MsgHdrs | undefined {
  try {
    return parse();
  } catch {
    return undefined;
  }
}

/** Ignores the case of the name. */
export function headerIn(headers: MsgHdrs | undefined, name: string): string | undefined {
  if (!headers) return undefined;
  const wanted = name.toLowerCase();
  for (const [key, values] of headers) if (key.toLowerCase() === wanted) return values[0];
  return undefined;
}

/** Looks headers up in the base64 in which JetStream's API quotes them, as in a message that was delivered. */
export function quotedHeaders(base64: string | undefined): (name: string) => string | undefined {
  let headers: MsgHdrs | undefined;
  return (name) => {
    if (base64) headers ??= headersOf(() => MsgHdrsImpl.decode(Buffer.from(base64, 'base64')));
    return headerIn(headers, name);
  };
}
