import type { Command } from 'commander';
import type { Config } from '../config/load.ts';
import { AdminClient } from './admin-client.ts';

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
