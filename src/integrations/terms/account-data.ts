import { later, type Clock } from '../../runtime/clock.ts';
import type { Config } from '../../config/load.ts';
import type { Database, Sql } from '../../db/database.ts';
import { writeSetting } from '../../db/settings.ts';
import { messageOf } from '../../runtime/errors.ts';
import type { Log } from '../../runtime/log.ts';
import type { OnBehalf } from '../../matrix/on-behalf.ts';
import { inParallel } from '../../runtime/parallel.ts';
import type { Published, PublishedCache } from '../../core/policies/index.ts';
import { acceptancesOf, sameVersion, type Acceptance } from './history.ts';

const BATCH = 20;
const CONCURRENCY = 2;
const FIRST_RETRY_MS = 1000;
const LONGEST_RETRY_MS = 3_600_000;

export interface AccountDataParts {
  db: Database;
  config: Config;
  onBehalf: OnBehalf;
  cache: PublishedCache;
  clock: Clock;
  log: Log;
}

interface Update {
  user_id: string;
  revision: number;
  tries: number;
  active: boolean | null;
}

/** Tells the ledger's trigger whether anything could work off the updates that it queues. */
export function collectAcceptedTerms(sql: Sql, wanted: boolean): Promise<void> {
  return writeSetting(sql, 'terms.account_data', wanted);
}

/** One round of bringing users' `m.accepted_terms` into line with the ledger. Answers whether to go straight on. */
export async function updateAcceptedTerms(parts: AccountDataParts): Promise<boolean> {
  const { db, cache, clock, log } = parts;
  const due = await db.query<Update>(
    `SELECT user_id, revision, tries, (SELECT NOT deactivated FROM accounts WHERE user_id = u.user_id) AS active
     FROM accepted_terms_updates u WHERE due_at <= $1 ORDER BY due_at DESC LIMIT ${BATCH}`,
    [clock()],
    { prepare: true },
  );
  // Agreeing on a page is no activity on the homeserver. The updates keep until it would not take them for that.
  if (due.length === 0 || (await parts.onBehalf.countsAsActivity())) return false;
  const published = await cache.fresh();
  const done = await inParallel(due, CONCURRENCY, async ({ user_id, revision, tries, active }) => {
    const row = 'user_id = $1 AND revision = $2';
    try {
      if (active) await update(parts, published, user_id);
      await db.query(`DELETE FROM accepted_terms_updates WHERE ${row}`, [user_id, revision]);
      return true;
    } catch (error) {
      if (tries === 0) log.warn({ user_id }, `m.accepted_terms will be updated later: ${messageOf(error)}`);
      const dueAt = later(clock(), Math.min(FIRST_RETRY_MS * 2 ** tries, LONGEST_RETRY_MS));
      await db.query(`UPDATE accepted_terms_updates SET due_at = $3, tries = tries + 1 WHERE ${row}`, [
        user_id,
        revision,
        dueAt,
      ]);
      return false;
    }
  });
  return done.includes(true);
}

async function update(
  { db, config, onBehalf }: AccountDataParts,
  published: Published,
  userId: string,
): Promise<void> {
  const given = await acceptancesOf(db, userId);
  const standing = given.filter(({ stands }) => stands);
  const urlsOf = ({ policy_id, version }: Acceptance, language?: string | null): string[] =>
    (published.find(policy_id, version)?.documents ?? [])
      .filter((document) => !language || document.language === language)
      .map(({ path }) => config.public_baseurl + path);
  const agreed = standing.flatMap((each) => urlsOf(each, each.language).slice(0, 1));
  // Left there, a withdrawn version would be accepted again by the client, without asking the user.
  const withdrawn = new Set<unknown>(
    given.filter((each) => !standing.some(sameVersion(each))).flatMap((each) => urlsOf(each)),
  );
  if (agreed.length === 0 && withdrawn.size === 0) return;

  const content = await onBehalf.acceptedTerms(userId);
  const before: unknown[] = Array.isArray(content.accepted) ? content.accepted : [];
  const kept = before.filter((url) => !withdrawn.has(url));
  const added = [...new Set(agreed)].filter((url) => !kept.includes(url));
  if (added.length === 0 && kept.length === before.length) return;
  await onBehalf.setAcceptedTerms(userId, { ...content, accepted: [...kept, ...added] });
}
