// What follows when someone signs up, signs in or opens their client.
import type { Sql } from '../../db/database.ts';
import type { Task } from '../../jobs/task.ts';
import {
  ActivityReader,
  idsOf,
  inPieces,
  noteSeen,
  withAudiencesLocked,
  type AccountSource,
  type Sighting,
} from '../accounts/index.ts';
import { AWAITING_ACTIVITY, bringForward, hasReason, release, tryAgainSoon } from '../delivery/index.ts';
import { queueEarlierNotices } from '../notices/index.ts';
import { checkLinks, LINKS_GET_LOST } from './asking/lost-links.ts';
import { isDormant } from './behind.ts';
import type { ConsentParts } from './parts.ts';

type ActivityParts = ConsentParts<'db' | 'clock' | 'kinds' | 'mirror' | 'wake'>;

/** Reads the account without waiting for the next poll. Storing it queues the notices that it is due. */
export async function noteAccount({ mirror }: ConsentParts, userId: string): Promise<void> {
  const { accounts, unlisted } = await mirror.refresh([userId]);
  // A source that cannot list is not asked by a refresh.
  if (!accounts.has(userId) && !unlisted.has(userId)) await mirror.find([userId]);
}

export async function noteSignIn(parts: ConsentParts, userId: string): Promise<void> {
  await noteAccount(parts, userId);
  await noteActivity(parts, [{ user_id: userId, at: parts.clock(), came_back: true }]);
}

/** Sends these users whatever is waiting for them ahead of the rest of its audience. */
export async function noteActivity(parts: ActivityParts, sightings: Sighting[]): Promise<void> {
  const { db, clock, kinds, mirror, wake } = parts;
  for (const piece of inPieces(db, sightings)) {
    const { seen, moved } = await withAudiencesLocked(db, async (sql) => {
      const seen = await noteSeen(sql, piece);
      // A large audience takes a while to queue, and may not have reached them yet.
      await queueEarlierNotices(sql, kinds, idsOf(seen));
      await tryAgainSoon(sql, idsOf(seen.filter(({ came_back }) => came_back)), clock());
      await checkLinks(sql, seen, clock());
      return { seen, moved: await bringForward(sql, seen) };
    });
    if (moved) wake();
    // They may have been unlocked, or have stopped ignoring the notices user, which a sweep would find much later.
    const barred = seen.filter(({ has_barrier }) => has_barrier);
    if (barred.length > 0) await mirror.refresh(idsOf(barred));
  }
}

/** Asks the source who is active, while that could help a delivery, or someone whose link has expired. */
export function activityTask(
  parts: ActivityParts & ConsentParts<'config'> & { source: AccountSource },
): Task {
  const reader = new ActivityReader(parts.source, parts.clock, parts.config.accounts.poll_interval / 2);
  return {
    name: 'activity',
    title: 'Looking for active users',
    due: [...AWAITING_ACTIVITY, LINKS_GET_LOST],
    run: () => reader.poll((found) => noteActivity(parts, found)),
  };
}

/**
 * Runs as the dispatcher records these deliveries. A user may have come back after theirs was judged dormant, but
 * before it was held, when `noteActivity` found nothing to release.
 */
export async function releaseIfBack(sql: Sql, deliveryIds: number[], now: Date): Promise<void> {
  const back = await sql.query<{ user_id: string }>(
    `SELECT user_id FROM deliveries d JOIN accounts a USING (user_id)
     WHERE d.id = ANY ($1) AND d.state = 'held' AND ${hasReason('dormant')} AND NOT ${isDormant('$2')}`,
    [deliveryIds, now],
  );
  if (back.length > 0) await release(sql, idsOf(back), 'dormant');
}
