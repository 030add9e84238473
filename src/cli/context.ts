import type { Command } from 'commander';
import type { Config } from '../config/load.ts';
import { AdminClient } from './admin-client.ts';
import { JSON_FLAG, report } from './output.ts';

export const USER_ARGUMENT = ['<user>', 'a localpart or a full user id'] as const;

export async function configOf(command: Command): Promise<Config> {
  const { loadConfig } = await import('../config/load.ts');
  return loadConfig(command.optsWithGlobals<{ config: string }>().config);
}

/** HERALD_URL and HERALD_TOKEN together stand in for the config, so commands also work from another machine. */
export async function clientOf(command: Command): Promise<AdminClient> {
  const { HERALD_URL: url, HERALD_TOKEN: token } = process.env;
  if (url && token) return new AdminClient(url, token);
  const config = await configOf(command);
  const { listenerUrl } = await import('../config/load.ts');
  const { apiTokens } = await import('../http/tokens.ts');
  const admin = apiTokens(config).find(({ role }) => role === 'admin');
  return new AdminClient(url || listenerUrl(config.listeners.internal), token || (admin?.token ?? ''));
}

/**
 * Finishes a command that asks the service one thing and prints the reply: as JSON with `--json`, and otherwise
 * as the lines that `describe` returns. `request` gets the command's options, then its arguments.
 */
export function reportFromService<Result, Options extends object>(
  command: Command,
  request: (client: AdminClient, options: Options, ...args: string[]) => Promise<Result>,
  describe: (result: Result) => string[],
): void {
  command.option(...JSON_FLAG).action(async () => {
    const options = command.opts();
    report(options, await request(await clientOf(command), options as Options, ...command.args), describe);
  });
}
