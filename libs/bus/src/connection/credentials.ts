import { readFileSync } from 'node:fs';
import { isIP } from 'node:net';
import { checkServerIdentity, type PeerCertificate } from 'node:tls';
import { isToken, MillraceError, quoted } from '@millrace/model';
import {
  type Authenticator,
  type ConnectionOptions,
  credsAuthenticator,
  nkeyAuthenticator,
  tokenAuthenticator,
  usernamePasswordAuthenticator,
} from 'nats';
import { inboxPrefixOf } from '../permissions.js';

/** How to prove who one is to NATS, and check who it is. Files are read again at each reconnection. */
export interface Credentials {
  readonly user?: string | undefined;
  readonly password?: string | undefined;
  readonly passwordFile?: string | undefined;
  readonly token?: string | undefined;
  readonly tokenFile?: string | undefined;
  /** A user's nkey seed. */
  readonly nkey?: string | undefined;
  readonly nkeyFile?: string | undefined;
  /** The text of a creds file: a user's JWT and seed. */
  readonly creds?: string | undefined;
  readonly credsFile?: string | undefined;
  /** Refuses a server without TLS. A `tls://` URL or any other TLS option implies it. */
  readonly tls?: boolean | undefined;
  /** PEM files. */
  readonly tlsCa?: string | undefined;
  readonly tlsCert?: string | undefined;
  readonly tlsKey?: string | undefined;
  /** The name that the server's certificate must have, when it is not the one in the URL. */
  readonly tlsServerName?: string | undefined;
  /** For a server with `handshake_first`. */
  readonly tlsFirst?: boolean | undefined;
  /** Where replies arrive: `_INBOX.<user>` with a user name, and `_INBOX` without. */
  readonly inboxPrefix?: string | undefined;
}

const urlParts = /^(?:([a-z]+):\/\/)?(?:(.*)@)?(.*)$/is;

/** A secret that is given as it is or in a file, whose final line break is not part of it. */
export function secretSource(
  what: string,
  value: string | undefined,
  file: string | undefined,
): (() => string) | undefined {
  if (value !== undefined && file !== undefined) throw invalid(`the ${what} is given both as it is and as a file`);
  if (file === undefined) return value === undefined ? undefined : (): string => value;
  const read = (): string => readFile(what, file).replace(/\r?\n$/, '');
  let latest = read();
  if (latest === '') throw invalid(`the ${what} file is empty`);
  return () => {
    try {
      latest = read() || latest;
    } catch {
      // The file is being replaced, and the secret that it had may still be good.
    }
    return latest;
  };
}

/** The NATS client's options for these URLs and credentials. Its `servers` hold no credentials. */
export function connectionOptions(
  urls: readonly string[],
  given: Credentials,
): ConnectionOptions & { servers: string[] } {
  const parts = urls.map((url) => urlParts.exec(url.trim()) ?? []);
  const credentials = credentialsInUrl(parts.find(([, , userInfo]) => userInfo)?.[2], given);
  const { user, inboxPrefix = user !== undefined && isToken(user) ? inboxPrefixOf(user) : '_INBOX' } = credentials;
  if (!inboxPrefix.split('.').every(isToken) || inboxPrefix.length > 256) {
    throw invalid(
      `the inbox prefix ${quoted(inboxPrefix)} must be ASCII letters, digits, '_' or '-', in parts joined by '.'`,
    );
  }
  const servers = parts.map(([, scheme = 'nats', , address]) => `${scheme}://${address}`);
  const tls = tlsOptions(servers, credentials);
  return { servers, inboxPrefix, authenticator: authenticators(credentials), ...(tls && { tls }) };
}

/** `user:password@` or `token@`, which count only when no option names a user or token. */
function credentialsInUrl(userInfo: string | undefined, given: Credentials): Credentials {
  if (userInfo === undefined || (given.user ?? given.token ?? given.tokenFile) !== undefined) return given;
  const [first, ...rest] = userInfo.split(':').map((part) => {
    try {
      return decodeURIComponent(part);
    } catch {
      return part;
    }
  });
  return rest.length > 0 ? { ...given, user: first, password: rest.join(':') } : { ...given, token: first };
}

function authenticators(given: Credentials): Authenticator[] {
  const password = secretSource('password', given.password, given.passwordFile);
  const token = secretSource('token', given.token, given.tokenFile);
  const nkey = secretSource('nkey', given.nkey, given.nkeyFile);
  const creds = secretSource('creds', given.creds, given.credsFile);
  if (password && given.user === undefined) throw invalid('a password needs a user');
  const seed = (text: string): Buffer => Buffer.from(/^\s*(SU[A-Z2-7]+)\s*$/m.exec(text)?.[1] ?? '');
  return [
    given.user !== undefined && usernamePasswordAuthenticator(given.user, password),
    token && tokenAuthenticator(token),
    nkey &&
      tried(
        "the nkey is not a user's seed",
        nkeyAuthenticator(() => seed(nkey())),
      ),
    creds &&
      tried(
        'the creds hold no JWT and seed',
        credsAuthenticator(() => Buffer.from(`${creds()}\n`)),
      ),
  ].filter((authenticator) => typeof authenticator === 'function');
}

function tried(fault: string, authenticator: Authenticator): Authenticator {
  try {
    if ((authenticator('trial') as { sig?: string }).sig) return authenticator;
  } catch {
    // The library's message could quote the secret.
  }
  throw invalid(fault);
}

function tlsOptions(servers: readonly string[], given: Credentials): ConnectionOptions['tls'] {
  const { tlsCa: caFile, tlsCert: certFile, tlsKey: keyFile, tlsServerName, tlsFirst } = given;
  const isAsked = given.tls || caFile || certFile || keyFile || tlsServerName || tlsFirst;
  if (!isAsked && !servers.some((url) => /^tls:/i.test(url))) return undefined;
  if (!certFile !== !keyFile) throw invalid('a TLS certificate and its key must be given together');
  const files = Object.entries({ caFile, certFile, keyFile }).filter(([, file]) => file);
  for (const [name, file] of files) readFile(`TLS ${name.replace('File', '')}`, file as string);
  const hosts = servers.map((url) => url.replace(/^.*\/\/\[?|\]?(:\d+)?\/?$/g, ''));
  // The client checks a server that it reached by an IP address against the name `localhost`.
  const namesFor = (name: string): string[] =>
    name === 'localhost' && !hosts.includes(name) && hosts.some(isIP) ? hosts.filter(isIP) : [name];
  const check = (name: string, certificate: PeerCertificate): Error | undefined => {
    const faults = (tlsServerName ? [tlsServerName] : namesFor(name)).map((each) =>
      checkServerIdentity(each, certificate),
    );
    return faults.includes(undefined) ? undefined : faults[0];
  };
  const options = { ...Object.fromEntries(files), handshakeFirst: tlsFirst ?? false, checkServerIdentity: check };
  return options;
}

/** The error leaves the path out, in case a secret was given in its place. */
function readFile(what: string, file: string): string {
  try {
    return readFileSync(file, 'utf8');
  } catch (error) {
    throw invalid(`the ${what} file cannot be read (${(error as NodeJS.ErrnoException).code})`);
  }
}

function invalid(message: string): MillraceError {
  return new MillraceError('INVALID_OPTION', message);
}
