import { z } from 'zod';
import type { AccountMirror } from '../../core/accounts/index.ts';
import type { Clock } from '../../runtime/clock.ts';
import type { Database } from '../../db/database.ts';
import { HeraldError, messageOf } from '../../runtime/errors.ts';
import type { Log } from '../../runtime/log.ts';
import { HomeserverError } from '../../matrix/error.ts';
import type { OpenId } from '../../matrix/openid.ts';
import { asLocalUserId } from '../../matrix/user-id.ts';
import { unauthorized } from './authentication.ts';
import { issueToken } from './tokens.ts';

export const openIdCredentials = z.object({
  access_token: z.string().regex(/^[!-~]{1,2048}$/, 'must be the token from /openid/request_token'),
  matrix_server_name: z.string(),
});

export interface RegisterParts {
  db: Database;
  mirror: AccountMirror;
  openId: OpenId;
  serverName: string;
  clock: Clock;
  log: Log;
}

/** Exchanges a local user's OpenID token for one of Herald's. */
export async function register(
  { db, mirror, openId, serverName, clock, log }: RegisterParts,
  { access_token, matrix_server_name }: z.output<typeof openIdCredentials>,
): Promise<string> {
  const remote = (): HeraldError =>
    new HeraldError(`Herald serves the users of ${serverName} only.`, { status: 403 });
  if (matrix_server_name !== serverName) throw remote();
  const userId = await openId.ownerOf(access_token).catch((error: unknown) => {
    log.warn(messageOf(error));
    // A network error names an internal address.
    if (error instanceof HomeserverError && error.reply) throw error;
    throw new HeraldError('Herald cannot check the token with the homeserver. Try again later.', {
      status: 502,
    });
  });
  if (userId === undefined) throw unauthorized('The OpenID token is unknown or has expired. Get a new one.');
  if (asLocalUserId(userId, serverName) !== userId) throw remote();

  // An OpenID token outlives a deactivation, and the account may be too new to have been read.
  const { accounts, problem } = await mirror.refresh([userId]);
  if (!accounts.has(userId)) {
    if (problem) throw new HeraldError('Herald cannot read accounts. Try again later.', { status: 503 });
    await mirror.find([userId]);
  }
  const token = await issueToken(db, userId, clock());
  if (token) return token;
  throw new HeraldError(`${userId} is deactivated, or is not in Herald's account source.`, { status: 403 });
}
