/** A process that starts a server in the directory that it is given, prints its port and waits to be killed. */
import { startNatsServer } from '@millrace/nats-server';

const { port } = await startNatsServer({ dataDir: process.argv[2], port: 0, sync: false });
console.log(port);
