import type { FastifyRequest } from 'fastify';
import { LRUCache } from 'lru-cache';
import type { AccountParts } from '../../core/accounts/index.ts';
import { blockedBy } from '../../core/consent/index.ts';
import { HeraldError, messageOf } from '../../runtime/errors.ts';
import { bearerToken } from '../../http/tokens.ts';
import { HomeserverError } from '../../matrix/error.ts';
import type { OpenId } from '../../matrix/openid.ts';
import { asLocalUserId } from '../../matrix/user-id.ts';
import type { Log } from '../../runtime/log.ts';
import { holderOf, issueToken } from './tokens.ts';

const REREAD_ACCOUNT_AFTER_MS = 60_000;
const REMEMBERED_ACCOUNTS = 10_000;

export type AuthenticationParts = Pick<AccountParts, 'db' | 'mirror' | 'clock'>;

/** Returns the token's user id, or throws `M_UNAUTHORIZED` or `M_TERMS_NOT_SIGNED`. */
export type Authenticate = (token: string, options?: { evenIfBehind: boolean }) => Promise<string>;

export function unauthorized(message: string): HeraldError {
  return new HeraldError(message, { status: 401, errcode: 'M_UNAUTHORIZED' });
}

/** From the header, or else from the query of `uri`. */
export function tokenOf(request: FastifyRequest, uri: string = request.url): string {
  const token =
    bearerToken(request.headers.authorization) ??
    new URLSearchParams(/\?(.*)/.exec(uri)?.[1]).get('access_token');
  if (token) return token;
  throw unauthorized('There is no token. Get one from /account/register, and send it as a Bearer token.');
}

export function createAuthentication({ db, mirror, clock }: AuthenticationParts): Authenticate {
  // A sweep of a large server is slow to find a deactivation, and the manual source has no sweep.
  const active = new LRUCache<string, boolean>({
    max: REMEMBERED_ACCOUNTS,
    ttl: REREAD_ACCOUNT_AFTER_MS,
    ignoreFetchAbort: true,
    fetchMethod: async (userId) => !(await mirror.refresh([userId])).accounts.get(userId)?.deactivated,
  });

  async function isActive(userId: string): Promise<boolean> {
    if (await active.fetch(userId)) return true;
    // Its tokens are gone now, and one issued after a reactivation must work at once.
    active.delete(userId);
    return false;
  }

  return async (token, options) => {
    const userId = await holderOf(db, token);
    if (!userId || !(await isActive(userId))) {
      throw unauthorized('The token is not known. Get a new one from /account/register.');
    }
    if (options?.evenIfBehind) return userId;
    const blocking = await blockedBy(db, userId, clock());
    if (blocking.length === 0) return userId;
    throw new HeraldError(`To continue, accept: ${blocking.map(({ name }) => name).join(', ')}.`, {
      status: 403,
      errcode: 'M_TERMS_NOT_SIGNED',
    });
  };
}

/** Exchanges a local user's OpenID token for one of Herald's. */
export async function register(
  { db, mirror, openId, serverName, clock, log }: AccountParts & { openId: OpenId; log: Log },
  { access_token, matrix_server_name }: { access_token: string; matrix_server_name: string },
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
