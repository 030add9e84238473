import type { FastifyRequest } from 'fastify';
import type { AccountMirror } from '../../core/accounts/index.ts';
import type { Sql } from '../../db/database.ts';
import type { PublishedCache } from '../../core/policies/index.ts';
import { readPreferences } from '../page/fields.ts';
import type { Preferences } from '../page/languages.ts';
import { Refusal } from '../consent/problem.ts';
import { standingsOf, type Standing } from '../consent/standing.ts';

/** Whoever is signed in. */
export interface Holder {
  userId: string;
  csrf: string;
  /** The language that they picked on this page. */
  picked: string | undefined;
  preferences: Preferences;
  exempt: boolean;
  standing: Standing;
}

export interface HolderParts {
  db: Sql;
  mirror: Pick<AccountMirror, 'find'>;
  cache: PublishedCache;
}

export async function holderOf({ db, mirror, cache }: HolderParts, request: FastifyRequest): Promise<Holder> {
  const { userId, csrf } = request.session;
  if (!userId || !(await mirror.find([userId])).has(userId)) throw new Refusal('unknownUser');
  const [account] = await db.query<{ picked: string | null; exempt: boolean }>(
    `SELECT CASE WHEN language_picked THEN chosen_language END AS picked,
       NOT EXISTS (SELECT FROM askable_accounts WHERE user_id = $1) AS exempt
     FROM accounts WHERE user_id = $1`,
    [userId],
  );
  const [standing] = await standingsOf(db, cache, [userId]);
  if (!account || !standing) throw new Refusal('unknownUser');
  const picked = account.picked ?? undefined;
  const preferences = readPreferences(request, picked);
  return { userId, csrf, picked, preferences, exempt: account.exempt, standing };
}
