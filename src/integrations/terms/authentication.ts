import type { FastifyRequest } from 'fastify';
import { LRUCache } from 'lru-cache';
import type { AccountMirror } from '../../core/accounts/index.ts';
import type { Clock } from '../../runtime/clock.ts';
import type { Database } from '../../db/database.ts';
import { HeraldError } from '../../runtime/errors.ts';
import { bearerToken } from '../../http/tokens.ts';
import { holderOf } from './tokens.ts';

const REREAD_ACCOUNT_AFTER_MS = 60_000;
const REMEMBERED_ACCOUNTS = 10_000;

export interface AuthenticationParts {
  db: Database;
  mirror: AccountMirror;
  clock: Clock;
}

/** Answers the token's user id, or throws `M_UNAUTHORIZED` or `M_TERMS_NOT_SIGNED`. */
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
    const overdue = await db.query<{ name: string }>(
      `SELECT name FROM askable_accounts JOIN outstanding USING (user_id)
       WHERE user_id = $1 AND (deadline IS NULL OR deadline <= $2) ORDER BY position`,
      [userId, clock()],
      { prepare: true },
    );
    if (overdue.length === 0) return userId;
    throw new HeraldError(`To continue, accept: ${overdue.map(({ name }) => name).join(', ')}.`, {
      status: 403,
      errcode: 'M_TERMS_NOT_SIGNED',
    });
  };
}
