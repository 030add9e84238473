// A retention policy or an admin's purge can remove every link from a notice room, and nothing tells Herald. So it
// looks in the room when someone who is behind could be reading it, and sends the link again if none is left.
// Nobody who is away is looked at, so a short retention does not mean a message a day.
import { queryOne, type Sql } from '../../../db/database.ts';
import { backOff } from '../../../jobs/back-off.ts';
import { Queue } from '../../../jobs/queue.ts';
import type { Task } from '../../../jobs/task.ts';
import { ifRefused } from '../../../matrix/error.ts';
import type { Homeserver } from '../../../matrix/homeserver.ts';
import { DAY_MS, later } from '../../../runtime/clock.ts';
import { PRIORITY } from '../../delivery/index.ts';
import { followUpNotice, queue } from '../../notices/index.ts';
import { retiredRoomsOf, roomOf, type Room, type Visit } from '../../rooms/index.ts';
import { isBehindOn } from '../behind.ts';
import type { ConsentParts } from '../parts.ts';

const LONGEST_GAP_MS = 30 * DAY_MS;
/** Synapse's own links have this too. */
const LINK_MARK = '_matrix/consent?';

/** In SQL: finds a row if anyone has lost a link for a version that is still required. Then others will too. */
export const LINKS_GET_LOST = `SELECT FROM notices c JOIN notices n USING (policy_id, version)
  WHERE c.standing AND n.kind = 'link_again'`;

const linkCheckQueue = new Queue({
  name: 'link_check',
  failure: 'Could not look for a link in a notice room',
  batch: 10,
  concurrency: 1,
  firstRetryMs: 30_000,
  newestFirst: true,
});

type Parts = ConsentParts<'db' | 'kinds' | 'clock' | 'log' | 'wake'> & { homeserver: Homeserver };

/** What a user has been sent about their consent request. */
interface History {
  notice_id: number;
  /** A message with a link is on its way. */
  pending: boolean;
  event_ids: string[];
  /** How often they have been sent the link again, and when last. */
  repeats: number;
  repeated_at: Date | null;
}

/**
 * Queues a look at the rooms of those visitors who are behind and have been asked. For someone who stays active, the
 * time between looks doubles, up to a day. Where links get lost, it is an hour at most.
 */
export async function checkLinks(sql: Sql, visits: Visit[], now: Date): Promise<void> {
  if (visits.length === 0) return;
  const due = await sql.query<{ key: string; user_id: string }>(
    `SELECT a.user_id AS key, a.user_id
     FROM json_to_recordset($1::text::json) AS a (user_id text COLLATE "C", at timestamptz, urgent boolean),
       LATERAL (SELECT asked_at, greatest(asked_at, link_checked_at) AS checked_at
                FROM asks WHERE user_id = a.user_id OFFSET 0) k
     WHERE a.at > CASE WHEN a.urgent THEN asked_at ELSE checked_at + least(checked_at - asked_at, 
         CASE WHEN EXISTS (${LINKS_GET_LOST}) THEN interval '1 hour' ELSE interval '1 day' END) END
       AND (SELECT send_notices FROM consent_rules) AND ${isBehindOn('true')}`,
    [JSON.stringify(visits)],
  );
  await linkCheckQueue.add(sql, due, now);
}

export function linkCheckTask(parts: Parts): Task {
  return {
    name: linkCheckQueue.settings.name,
    title: 'Checking for expired links',
    due: [linkCheckQueue.due],
    run: () => linkCheckQueue.work(parts, ({ key }) => sendAgainIfLost(parts, key)),
  };
}

async function sendAgainIfLost(parts: Parts, userId: string): Promise<void> {
  const { db, kinds, clock, wake } = parts;
  const now = clock();
  // Read before the room is, so that a message which arrives in between is seen in one or the other.
  const history = await readHistory(db, userId);
  const room = await roomOf(db, userId);
  if (!history || history.pending) return;
  const isLost =
    mayRepeat(history, room, now) &&
    (room ? await lacksLink(parts, room, history) : (await retiredRoomsOf(db, userId)).length > 0);
  await db.transaction(async (sql) => {
    if (isLost) {
      const which = { kind: 'link_again', round: history.repeats + 1 };
      await queue(
        sql,
        await followUpNotice(sql, history.notice_id, which, now),
        kinds,
        [userId],
        PRIORITY.urgent,
      );
    }
    await sql.query('UPDATE asks SET link_checked_at = $2 WHERE user_id = $1', [userId, now]);
  });
  if (isLost) wake();
}

/**
 * A client that is left running makes its user look active for ever, so repeats are a day apart, then two, and so
 * on up to 30. Someone who has joined the room since the last one is there in person, and does not wait.
 */
function mayRepeat({ repeats, repeated_at }: History, room: Room | undefined, now: Date): boolean {
  if (!repeated_at || (room?.membership === 'join' && room.membership_ts > +repeated_at)) return true;
  return now >= later(repeated_at, backOff(repeats, DAY_MS, LONGEST_GAP_MS));
}

async function lacksLink({ homeserver }: Parts, room: Room, history: History): Promise<boolean> {
  // Someone who is only invited sees no messages yet, and their join brings another look.
  const shown =
    room.membership === 'join'
      ? await showsLink(homeserver, room, history).catch(ifRefused(403, 404))
      : undefined;
  return shown === undefined ? !(await homeserver.isIn(room.room_id)) : !shown;
}

/** Synapse hides an expired event from the notices user as it does from anyone, long before it deletes it. */
async function showsLink(homeserver: Homeserver, room: Room, { event_ids }: History): Promise<boolean> {
  for await (const { event_id, content } of homeserver.ownEvents(room.room_id)) {
    // An admin's own wording may lead to the page in another way. A redacted event has no body.
    if (event_ids.includes(event_id) ? 'body' in content : JSON.stringify(content).includes(LINK_MARK))
      return true;
  }
  return false;
}

async function readHistory(sql: Sql, userId: string): Promise<History | undefined> {
  const [request] = await sql.query<{ notice_id: number }>('SELECT notice_id FROM asks WHERE user_id = $1', [
    userId,
  ]);
  if (!request) return undefined;
  const isRepeat = `n.kind = 'link_again' AND (n.policy_id, n.version) = (SELECT policy_id, version FROM notices WHERE id = $2)`;
  const history = await queryOne<Omit<History, 'notice_id'>>(
    sql,
    `SELECT count(*) FILTER (WHERE d.state IN ('queued', 'sending', 'waiting', 'held')) > 0 AS pending,
       coalesce(array_agg(d.event_id) FILTER (WHERE d.event_id IS NOT NULL), '{}') AS event_ids,
       coalesce(max(n.round) FILTER (WHERE ${isRepeat}), 0) AS repeats,
       max(d.finished_at) FILTER (WHERE ${isRepeat} AND d.state <> 'skipped') AS repeated_at
     FROM deliveries d JOIN notices n ON n.id = d.notice_id
     WHERE d.user_id = $1 AND n.kind IN ('consent', 'reminder', 'link_again', 'blocked')`,
    [userId, request.notice_id],
  );
  return { ...request, ...history };
}
