import { parseGrant, permissionsConfig, permissionsFor } from '@millrace/bus';
import { defineCommand, exitCodes } from '../command.js';
import { busFlags } from '../connection.js';
import { choice, required, text, withDefault, withVariables } from '../flags.js';
import { print } from '../output/streams.js';

export const command = defineCommand({
  args: ['ROLE…'],
  flags: {
    user: required(text('NAME', 'The NATS user, whose replies come to _INBOX.NAME')),
    format: withDefault(choice(['conf', 'json'], "nats-server's configuration language, or JSON"), 'conf'),
    ...withVariables({ prefix: busFlags.prefix }),
  },
  examples: [
    'millrace permissions node --user node',
    'millrace permissions admin --user admin --format json',
    "millrace permissions writer:shop.orders 'reader:shop.*' --user checkout",
  ],
  async run({ user, format, prefix }, roles): Promise<number> {
    const permissions = permissionsFor(user, roles.map(parseGrant), prefix);
    await print(format === 'json' ? `${JSON.stringify(permissions, null, 2)}\n` : permissionsConfig(permissions));
    return exitCodes.ok;
  },
});
