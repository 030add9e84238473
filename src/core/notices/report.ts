import type { Sql } from '../../db/database.ts';
import { joinGroups, queryByRange, type RangeOptions } from '../../db/ranges.ts';
import type { State } from '../delivery/index.ts';
import { pageOf, type Page } from '../../db/paging.ts';
import { summarise } from './message.ts';
import { unknownNotice, type Notice } from './notice.ts';
import type { DeliveryLine, NoticeReport, NoticeSummary } from './report-shape.ts';

interface Row extends Notice {
  audience: string | null;
  standing: boolean;
  created_by: string | null;
  created_at: Date;
  starts_at: Date | null;
  queueing: boolean;
  busy: boolean;
}

const QUEUEING = `(queue_cursor IS NOT NULL OR EXISTS (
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
  { from, limit, kind }: { from?: number | undefined; limit: number; kind?: string | undefined },
): Promise<Page<NoticeSummary, number>> {
  const rows = await sql.query<Row>(
    // Each sign-in link is a notice, and they would crowd out the rest.
    `${SELECT_NOTICES} WHERE id < $1 AND coalesce(kind = $2, kind <> 'signin') ORDER BY id DESC LIMIT $3`,
    [from ?? Number.MAX_SAFE_INTEGER, kind ?? null, limit + 1],
  );
  return pageOf(rows.map(summaryOf), limit, ({ id }) => id);
}

export async function reportOn(sql: Sql, id: number): Promise<NoticeReport> {
  // Read first: if it says that the notice is finished, the counts that follow are final.
  const [row] = await sql.query<Row>(`${SELECT_NOTICES} WHERE id = $1`, [id]);
  if (!row) throw unknownNotice(id);
  const rows = await queryByRange<{
    state: State;
    reason: string | null;
    count: number;
    joined: number;
    read: number;
  }>(
    sql,
    (inRange) =>
      `SELECT d.state, d.reason, count(*), count(*) FILTER (WHERE ${JOINED}) AS joined, count(*) FILTER (WHERE ${READ}) AS read
       FROM ${WITH_ROOMS} WHERE d.notice_id = $1 AND ${inRange('d.user_id')} GROUP BY d.state, d.reason ORDER BY d.reason`,
    [id],
    deliveriesOf(id),
  );
  const groups = joinGroups(rows).sort((left, right) => right.count - left.count);
  const counts = { queued: 0, held: 0, sent: 0, skipped: 0, failed: 0, joined: 0, read: 0 };
  for (const { state, count, joined, read } of groups) {
    counts[state === 'sending' || state === 'waiting' ? 'queued' : state] += count;
    counts.joined += joined;
    counts.read += read;
  }
  return {
    ...summaryOf(row),
    recipients: groups.reduce((sum, { count }) => sum + count, 0),
    queueing: row.queueing,
    counts,
    reasons: groups
      .flatMap(({ state, reason, count }) => (reason === null ? [] : [{ state, reason, count }]))
      .slice(0, 50),
  };
}

export async function listDeliveries(
  sql: Sql,
  id: number,
  { from, limit, state }: { from: string; limit: number; state?: State | undefined },
): Promise<Page<DeliveryLine>> {
  if ((await sql.query('SELECT FROM notices WHERE id = $1', [id])).length === 0) throw unknownNotice(id);
  const states = state === 'queued' ? ['queued', 'sending', 'waiting'] : state && [state];
  const rows = await queryByRange<Omit<DeliveryLine, 'finished_at'> & { finished_at: Date | null }>(
    sql,
    (inRange) =>
      `SELECT d.user_id, d.state, d.reason, d.room_id, d.event_id, d.finished_at, ${JOINED} AS joined, ${READ} AS read
       FROM ${WITH_ROOMS} WHERE d.notice_id = $1 AND d.user_id > $2 AND ${inRange('d.user_id')}
         AND ($3::text[] IS NULL OR d.state = ANY ($3))
       ORDER BY d.user_id LIMIT $4`,
    [id, from, states ?? null, limit + 1],
    { ...deliveriesOf(id), after: from, enough: limit + 1 },
  );
  const lines = rows.map((line) => ({ ...line, finished_at: line.finished_at?.toISOString() ?? null }));
  return pageOf(lines, limit, ({ user_id }) => user_id);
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
    audience: row.audience ?? (kind === 'thanks' ? 'those who agreed' : 'those behind'),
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
