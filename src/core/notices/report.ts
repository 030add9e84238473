import type { Sql } from '../../db/database.ts';
import { pageOf, type Page } from '../../db/paging.ts';
import { joinGroups, queryByRange, type RangeOptions } from '../../db/ranges.ts';
import {
  commonestFirst,
  REASON_COLUMNS,
  withReason,
  type Obstacle,
  type State,
  type StoredReason,
} from '../delivery/index.ts';
import { summarise } from './message.ts';
import { readNotices, unknownNotice, type Notice } from './notice.ts';
import { UNQUEUED } from './queueing.ts';
import type { DeliveryLine, NoticeReport, NoticeSummary } from './report-shape.ts';

const MAX_REASONS = 50;
/** Reports count all of these as queued. */
const PENDING: State[] = ['queued', 'sending', 'waiting'];
const AUDIENCES: Record<string, string> = { thanks: 'those who agreed', blocked: 'those refused that day' };

type Row = Notice & { queueing: boolean; busy: boolean };

const QUEUEING = `(${UNQUEUED} OR EXISTS (
  SELECT FROM bulk_writes WHERE state = 'writing' AND (details ->> 'notice_id')::bigint = n.id))`;
const SELECT_NOTICES = `SELECT n.*, ${QUEUEING} AS queueing, ${QUEUEING} OR moving OR EXISTS (
    SELECT FROM deliveries WHERE notice_id = n.id AND state IN ('queued', 'sending', 'waiting') OFFSET 0) AS busy
  FROM notices n`;

// A receipt covers all that came before it, and someone who read a notice and left had joined.
const READ = `d.state = 'sent' AND coalesce(r.read_up_to >= d.finished_at, false)`;
const JOINED = `d.state = 'sent' AND coalesce(r.membership = 'join' OR r.read_up_to >= d.finished_at, false)`;
const WITH_ROOMS = 'deliveries d LEFT JOIN rooms r ON r.room_id = d.room_id';

export async function listNotices(
  sql: Sql,
  { from, limit, kind }: { from?: number; limit: number; kind?: string },
): Promise<Page<NoticeSummary, number>> {
  const rows = await sql.query<Row>(
    // Each sign-in link is a notice, and they would crowd out the rest.
    `${SELECT_NOTICES} WHERE id < $1 AND coalesce(kind = $2, kind <> 'signin') ORDER BY id DESC LIMIT $3`,
    [from ?? Number.MAX_SAFE_INTEGER, kind, limit + 1],
  );
  return pageOf(rows.map(summaryOf), limit, ({ id }) => id);
}

export async function reportOn(sql: Sql, id: number): Promise<NoticeReport> {
  // Read first: if it says that the notice is finished, the counts that follow are final.
  const [row] = await sql.query<Row>(`${SELECT_NOTICES} WHERE id = $1`, [id]);
  if (!row) throw unknownNotice(id);
  const rows = await queryByRange<
    StoredReason & { state: State; count: number; joined: number; read: number; unreachable: number }
  >(
    sql,
    (inRange) =>
      `SELECT d.state, ${REASON_COLUMNS}, count(*), count(*) FILTER (WHERE ${JOINED}) AS joined,
         count(*) FILTER (WHERE ${READ}) AS read, count(d.obstacle) AS unreachable
       FROM ${WITH_ROOMS} WHERE d.notice_id = $1 AND ${inRange('d.user_id')} GROUP BY 1, 2, 3`,
    [id],
    deliveriesOf(id),
  );
  const counts = { queued: 0, held: 0, sent: 0, skipped: 0, failed: 0, joined: 0, read: 0 };
  const reasons: NoticeReport['reasons'] = [];
  let [recipients, unreachable] = [0, 0];
  for (const group of joinGroups(rows).map(withReason).sort(commonestFirst)) {
    const { state, reason, reason_code, count } = group;
    recipients += count;
    unreachable += group.unreachable;
    counts[state === 'sending' || state === 'waiting' ? 'queued' : state] += count;
    counts.joined += group.joined;
    counts.read += group.read;
    if (reason_code && reasons.length < MAX_REASONS)
      reasons.push({ state, reason: reason ?? '', reason_code, count });
  }
  return { ...summaryOf(row), recipients, queueing: row.queueing, counts, unreachable, reasons };
}

export async function listDeliveries(
  sql: Sql,
  id: number,
  { from, limit, state }: { from: string; limit: number; state?: State },
): Promise<Page<DeliveryLine>> {
  if ((await readNotices(sql, [id])).length === 0) throw unknownNotice(id);
  const rows = await queryByRange<
    Omit<DeliveryLine, 'finished_at'> & StoredReason & { finished_at: Date | null }
  >(
    sql,
    (inRange) =>
      `SELECT d.user_id, d.state, ${REASON_COLUMNS}, d.room_id, d.event_id, d.finished_at, ${JOINED} AS joined, ${READ} AS read
       FROM ${WITH_ROOMS} WHERE d.notice_id = $1 AND d.user_id > $2 AND ${inRange('d.user_id')}
         AND ($3::text[] IS NULL OR d.state = ANY ($3))
       ORDER BY d.user_id LIMIT $4`,
    [id, from, state === 'queued' ? PENDING : state && [state], limit + 1],
    { ...deliveriesOf(id), after: from, enough: limit + 1 },
  );
  const lines = rows.map((row) => ({
    ...withReason(row),
    finished_at: row.finished_at?.toISOString() ?? null,
  }));
  return pageOf(lines, limit, ({ user_id }) => user_id);
}

export type OnlyDelivery = Pick<DeliveryLine, 'state' | 'reason' | 'reason_code' | 'event_id'> & {
  obstacle: Obstacle | null;
};

/** For a notice to one user. It is one short query, and so can be polled. */
export async function onlyDeliveryOf(sql: Sql, noticeId: number): Promise<OnlyDelivery | undefined> {
  const query = `SELECT state, ${REASON_COLUMNS}, event_id, obstacle FROM deliveries WHERE notice_id = $1`;
  return (await sql.query<OnlyDelivery & StoredReason>(query, [noticeId])).map(withReason)[0];
}

function deliveriesOf(noticeId: number): RangeOptions {
  return { table: 'deliveries', reading: `notice_id = ${Number(noticeId)}` };
}

function summaryOf(row: Row): NoticeSummary {
  const { id, kind, created_by, pin, parent_id, message } = row;
  const state = stateOf(row);
  const about = parent_id === null ? `${row.policy_id} ${row.version}` : `notice ${parent_id}`;
  return {
    id,
    kind,
    state,
    finished: !row.busy && state !== 'scheduled' && state !== 'paused',
    summary: message ? summarise(message) : kind === 'signin' ? 'a sign-in link' : about,
    audience: row.audience ?? AUDIENCES[kind] ?? 'those behind',
    created_by,
    created_at: row.created_at.toISOString(),
    starts_at: (row.starts_at ?? row.created_at).toISOString(),
    until: row.until?.toISOString() ?? null,
    pin,
    parent_id,
  };
}

function stateOf({ state, started, busy, standing }: Row): NoticeSummary['state'] {
  if (state !== 'active') return state;
  if (!started) return 'scheduled';
  if (busy) return 'sending';
  return standing ? 'standing' : 'done';
}
