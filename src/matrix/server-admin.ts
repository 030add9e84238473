import type { Config } from '../config/load.ts';
import { HeraldError } from '../runtime/errors.ts';
import { Client, path } from './client.ts';
import { HomeserverError } from './error.ts';
import { whoami } from './homeserver.ts';

/** The user id of the Synapse admin whose token this is. Otherwise throws what Synapse answered. */
export async function requireServerAdmin({ homeserver }: Config, token: string): Promise<string> {
  if (!/^[!-~]{1,4096}$/.test(token)) throw new HeraldError('Invalid access token passed.', { status: 401 });
  const client = new Client(homeserver.url, token, homeserver.request_timeout);
  try {
    const userId = await whoami(client);
    // Any admin route would do. This one is cheap, and is there under Matrix Authentication Service too.
    await client.request('GET', path`/_synapse/admin/v2/users/${userId}`);
    return userId;
  } catch (error) {
    const { status = 0, errcode } = (error instanceof HomeserverError && error.reply) || {};
    if (!errcode || (status !== 401 && status !== 403)) throw error;
    const message = status === 401 ? 'Invalid access token passed.' : 'You are not a server admin';
    throw new HeraldError(message, { status, errcode });
  }
}
