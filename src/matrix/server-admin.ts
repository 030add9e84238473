import type { Config } from '../config/load.ts';
import { HeraldError } from '../runtime/errors.ts';
import { Client, PROBE_TIMEOUT_MS, required } from './client.ts';
import { replyOf } from './error.ts';

/** The user id of the Synapse admin whose token this is. Otherwise throws what Synapse replied. */
export async function requireServerAdmin({ homeserver }: Config, token: string): Promise<string> {
  if (!/^[!-~]{1,4096}$/.test(token)) throw new HeraldError('Invalid access token passed.', { status: 401 });
  try {
    const userId = required(await new Client(homeserver, token, PROBE_TIMEOUT_MS).getUserId(), 'user_id');
    // Any admin route would do. Unlike the SDK's `isAdmin`, this one is there under Matrix Authentication Service.
    await new Client(homeserver, token).adminApis.synapse.getUser(userId);
    return userId;
  } catch (error) {
    const { status = 0, errcode } = replyOf(error) ?? {};
    if (!errcode || (status !== 401 && status !== 403)) throw error;
    const message = status === 401 ? 'Invalid access token passed.' : 'You are not a server admin';
    throw new HeraldError(message, { status, errcode });
  }
}
