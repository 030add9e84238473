// The one rule for how far Herald has got with an account that is behind on a policy. The first line that fits decides.
//
//   read          a read receipt covers the consent notice
//   emailed       the mail server took an email that names the required version
//   unreachable   something keeps the notice from them
//   invited       the notice is in a room that they are in, or are invited to
//   not yet sent  everyone else
//
// Unless it has read the notice, an account also has a reason, which says where the notice stands. An email does not
// change the reason, so those who were emailed can still be found by it.
import { queryOne, type Sql } from '../../db/database.ts';
import type { InRange } from '../../db/ranges.ts';
import { hasReason, OBSTACLE_WORDING } from '../delivery/index.ts';
import type { RequiredVersion } from './behind.ts';
import { REASON_WORDING, REASONS_BY_GROUP, type ReachReason } from './reach-reasons.ts';
import type { ReachGroup } from './status-groups.ts';

export interface Reach {
  group: ReachGroup;
  reason_code: ReachReason | null;
  reason: string | null;
}

/** The reasons that are a held delivery's own code. */
const HELD_FOR = ['dormant', 'unlisted', 'notice_paused'];

const SENT = `(d.state = 'sent' OR other.user_id IS NOT NULL)`;
const IN_THEIR_ROOM = 'coalesce(other.room_id, d.room_id) IS NOT DISTINCT FROM r.room_id';
const READ = `${SENT} AND ${IN_THEIR_ROOM} AND r.read_up_to >= coalesce(other.finished_at, d.finished_at)`;

/** In SQL, with `reachJoins`: the account's reason. */
export const REASON = `CASE
  WHEN ${READ} THEN NULL
  WHEN u.reason IS NOT NULL THEN u.reason
  WHEN ${SENT} THEN CASE
    WHEN NOT ${IN_THEIR_ROOM} THEN 'room_retired'
    WHEN r.membership = 'leave' THEN 'left_room'
    WHEN r.membership = 'join' THEN 'joined'
    ELSE 'not_joined' END
  WHEN ${hasReason('synapse_asked')} THEN 'synapse_asked'
  WHEN NOT (SELECT send_notices FROM consent_rules) THEN 'notices_off'
  WHEN d.reason_code = ANY ('{${HELD_FOR.join()}}') THEN d.reason_code
  ELSE 'queued' END`;

/** In SQL, with `reachJoins`: the account's group. */
export const GROUP = `CASE
  WHEN ${READ} THEN 'read'
  WHEN e.user_id IS NOT NULL THEN 'emailed'
  WHEN ${REASON} = ANY ('{${Object.keys(REASONS_BY_GROUP.unreachable).join()}}') THEN 'unreachable'
  WHEN ${REASON} = ANY ('{${Object.keys(REASONS_BY_GROUP.invited).join()}}') THEN 'invited'
  ELSE 'not_yet_sent' END`;

/** Joins what the rule reads to the account `a`. Adds its parameters to `values`. */
export async function reachJoins(
  sql: Sql,
  { policy_id, version, published_at }: RequiredVersion,
  values: unknown[],
): Promise<(inRange: InRange) => string> {
  const { own, others, repeats } = await queryOne<{
    own: number | null;
    others: number[];
    repeats: number[];
  }>(
    sql,
    `SELECT max(id) FILTER (WHERE is_own) AS own, coalesce(json_agg(id) FILTER (WHERE NOT is_own), '[]') AS others,
       coalesce(json_agg(id) FILTER (WHERE kind = 'link_again'), '[]') AS repeats
     FROM (SELECT id, kind, (kind, policy_id, version) = ('consent', $1, $2) AS is_own FROM notices
           WHERE kind IN ('consent', 'link_again') AND policy_id IS NOT NULL) n`,
    [policy_id, version],
  );
  const place = (value: unknown): string => `$${values.push(value)}`;
  const [ownId, otherIds, repeatIds] = [own, others, repeats].map(place);
  const [policy, required, published] = [policy_id, version, published_at].map(place);
  // A link leads to everything outstanding, so another policy's notice that was sent since stands in for this one's.
  // A link that had to be sent again replaces either.
  return (inRange) =>
    `LEFT JOIN deliveries d ON d.user_id = a.user_id AND ${inRange('d.user_id')} AND d.notice_id = ${ownId}
     LEFT JOIN rooms r ON r.user_id = a.user_id AND ${inRange('r.user_id')} AND NOT r.retired
     LEFT JOIN emails e ON e.user_id = a.user_id AND ${inRange('e.user_id')}
       AND e.policy_id = ${policy} AND e.version = ${required} AND e.state = 'sent'
     LEFT JOIN (
       SELECT DISTINCT ON (user_id) user_id, room_id, finished_at,
         CASE WHEN notice_id = ANY (${repeatIds}) THEN finished_at END AS repeated_at
       FROM deliveries
       WHERE ${inRange('user_id')} AND notice_id = ANY (${otherIds}) AND state = 'sent' AND finished_at >= ${published}
       ORDER BY user_id, repeated_at DESC NULLS LAST, finished_at
     ) other ON other.user_id = a.user_id
       AND (other.repeated_at IS NOT NULL OR (d.state IS DISTINCT FROM 'sent' AND d.obstacle IS NULL))
     LEFT JOIN account_obstacles u ON u.user_id = a.user_id AND ${inRange('u.user_id')}`;
}

/**
 * A quick query for the user ids that could be in this group or have this reason, if there is one. It may return
 * too many, as the rule still decides. Adds its parameters to `values`.
 */
export function candidatesFor(
  { version, published_at }: RequiredVersion,
  wanted: ReachGroup | ReachReason,
  values: unknown[],
): string | undefined {
  const place = (value: unknown): string => `$${values.push(value)}`;
  const OUT_OF_ROOM = `SELECT user_id FROM rooms WHERE (membership = 'leave' OR retired) AND user_id IS NOT NULL`;
  if (wanted === 'read') return `SELECT user_id FROM rooms WHERE read_up_to >= ${place(published_at)}`;
  if (wanted === 'emailed')
    return `SELECT user_id FROM emails WHERE state = 'sent' AND version = ${place(version)}`;
  if (wanted === 'unreachable') return `SELECT user_id FROM account_obstacles UNION ALL ${OUT_OF_ROOM}`;
  if (wanted in OBSTACLE_WORDING)
    return `SELECT user_id FROM account_obstacles WHERE reason = ${place(wanted)}`;
  if (wanted in REASONS_BY_GROUP.unreachable) return OUT_OF_ROOM;
  if (HELD_FOR.includes(wanted) || wanted === 'synapse_asked')
    return `SELECT user_id FROM deliveries WHERE reason_code = ${place(wanted)}`;
  if (wanted === 'invited' || wanted in REASONS_BY_GROUP.invited)
    return `SELECT user_id FROM asks WHERE asked_at >= ${place(published_at)}`;
}

/**
 * A condition on the account `a` that drops most of those whose notice cannot be `queued`, at a third of the cost of
 * the rule. Adds its parameters to `values`.
 */
export function mayBeQueued(
  { policy_id, version }: RequiredVersion,
  values: unknown[],
): (inRange: InRange) => string {
  const own = `SELECT id FROM notices
    WHERE kind = 'consent' AND policy_id = $${values.push(policy_id)} AND version = $${values.push(version)}`;
  return (inRange) =>
    `NOT EXISTS (SELECT FROM deliveries d WHERE d.user_id = a.user_id AND ${inRange('d.user_id')}
       AND d.notice_id = (${own}) AND (d.state = 'sent' OR d.reason_code = ANY ('{${HELD_FOR.join()}}')))`;
}

/** By user id. It means nothing for an account that is not behind on this version. */
export async function readReach(
  sql: Sql,
  required: RequiredVersion,
  userIds: string[],
): Promise<Map<string, Reach>> {
  const values: unknown[] = [userIds];
  const joins = await reachJoins(sql, required, values);
  const rows = await sql.query<Omit<Reach, 'reason'> & { user_id: string }>(
    `SELECT a.user_id, ${GROUP} AS "group", ${REASON} AS reason_code
     FROM accounts a ${joins((column) => `${column} = ANY ($1)`)} WHERE a.user_id = ANY ($1)`,
    values,
  );
  return new Map(
    rows.map(({ user_id, group, reason_code }) => [
      user_id,
      { group, reason_code, reason: reason_code && REASON_WORDING[reason_code] },
    ]),
  );
}
