import { type Client, connect } from '@millrace/client';
import { defaultDatabase, hasCode, MillraceError } from '@millrace/model';
import { integer, list, text, toggle, type ValuesOf, withDefault, withVariables } from './flags.js';

export const defaultServer = 'nats://127.0.0.1:4222';

/** How every command, `node` included, reaches NATS. */
export const busFlags = {
  servers: withDefault(list('URL', 'The NATS servers'), [defaultServer]),
  prefix: withDefault(text('TOKENS', "The start of the cluster's subjects"), 'millrace'),
  user: text('NAME', 'The NATS user'),
  password: text('SECRET', "The user's password"),
  passwordFile: text('FILE', 'Holds the password'),
  token: text('SECRET', "The NATS server's token"),
  tokenFile: text('FILE', 'Holds the token'),
  nkey: text('SECRET', "The seed of a user's nkey"),
  nkeyFile: text('FILE', 'Holds the seed'),
  creds: text('SECRET', "The text of a creds file: a user's JWT and seed"),
  credsFile: text('FILE', 'A creds file'),
  tls: toggle('Refuse a NATS server without TLS; a tls:// URL or any other TLS flag implies it'),
  tlsCa: text('FILE', "The authority that signed the server's certificate"),
  tlsCert: text('FILE', 'A client certificate'),
  tlsKey: text('FILE', "The client certificate's key"),
  tlsServerName: text('NAME', "The name in the server's certificate, if not the one in the URL"),
  tlsFirst: toggle('Start TLS at once, for a server with handshake_first'),
  inboxPrefix: text('TOKENS', 'Where replies arrive; _INBOX.<user> by default'),
};

export const snapshotsFlag = text(
  'DIR|s3://BUCKET/PREFIX',
  "Where the whole cluster keeps shard snapshots, if not in NATS's object store",
);

export const streamBytesFlag = integer(
  'The size of a new stream of rows, if the NATS account demands one',
  1024 * 1024,
);

/** Each key is an option of `connect`. */
export const connectionFlags = withVariables({
  ...busFlags,
  database: withDefault(text('NAME', 'The database of names that give none'), defaultDatabase),
  timeoutMs: withDefault(integer('How long to keep trying while the cluster does not answer', 1), 30_000),
});

export async function withClient<T>(
  flags: ValuesOf<typeof connectionFlags>,
  use: (client: Client) => Promise<T>,
): Promise<T> {
  const client = await connect(flags).catch((error: MillraceError) => {
    if (!hasCode(error, 'UNAVAILABLE', 'TIMEOUT')) throw error;
    throw new MillraceError(error.code, `${error.message}. Start a cluster with 'millrace dev', or pass --servers`);
  });
  try {
    return await use(client);
  } finally {
    await client.close();
  }
}
