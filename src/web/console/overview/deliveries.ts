import type { Sql } from '../../../db/database.ts';
import { queryByRange } from '../../../db/ranges.ts';
import type { NoticeParts } from '../notices/parts.ts';
import { progressOf, type Progress } from '../notices/progress.ts';
import { TITLE_COLUMNS, titleOf, type Titled } from '../notices/title.ts';

const MAX_RUNNING = 5;
const MAX_SETBACKS = 8;
export const FAILURE_DAYS = 30;

export interface Setback {
  id: number;
  title: string;
  state: 'failed' | 'waiting';
  reason: string | null;
  count: number;
}

export interface Deliveries {
  running: (Progress & { title: string })[];
  /** How many notices are under way, those in `running` included. */
  underWay: number;
  setbacks: Setback[];
}

export async function readDeliveries(parts: NoticeParts): Promise<Deliveries> {
  const queued = await queryByRange<{ id: number; size: number }>(
    parts.db,
    (inRange) =>
      `SELECT notice_id AS id, count(*) AS size FROM deliveries WHERE state = 'queued' AND ${inRange('user_id')} GROUP BY 1`,
    [],
    { table: 'deliveries', reading: `state = 'queued'` },
  );
  // One branch for each partial index. Notices to many come first, since those to one user pass at once.
  const notices = await parts.db.query<Titled & { under_way: number }>(
    `SELECT ${TITLE_COLUMNS}, count(*) OVER () AS under_way
     FROM (
       SELECT id, sum(size) AS size FROM (
         SELECT * FROM json_to_recordset($2::text::json) AS queued (id bigint, size bigint)
         UNION ALL SELECT notice_id, 1 FROM deliveries WHERE state IN ('sending', 'waiting')
         UNION ALL SELECT id, 1 FROM notices WHERE queue_cursor IS NOT NULL
         UNION ALL SELECT id, 1 FROM notices WHERE state = 'paused'
       ) pending GROUP BY id
     ) busy JOIN notices n USING (id)
     WHERE started AND state IN ('active', 'paused') ORDER BY size > 1 DESC, state, id DESC LIMIT $1`,
    [MAX_RUNNING, JSON.stringify(queued)],
  );
  const running: Deliveries['running'] = [];
  for (const notice of notices)
    running.push({ ...(await progressOf(parts, notice.id)), title: titleOf(notice) });
  const setbacks = await readSetbacks(parts.db, parts.clock());
  return { running, underWay: notices[0]?.under_way ?? 0, setbacks };
}

async function readSetbacks(sql: Sql, now: Date): Promise<Setback[]> {
  const rows = await sql.query<Titled & Omit<Setback, 'title'>>(
    `SELECT ${TITLE_COLUMNS}, s.state, s.reason, s.count FROM (
       SELECT notice_id, state, reason, count(*) FROM (
         SELECT notice_id, state, reason FROM deliveries WHERE state = 'failed' AND finished_at > $1
         UNION ALL SELECT notice_id, state, reason FROM deliveries WHERE state = 'waiting' AND failures > 0
       ) d GROUP BY notice_id, state, reason ORDER BY count(*) DESC, notice_id DESC, reason LIMIT $2
     ) s JOIN notices n ON n.id = s.notice_id ORDER BY s.count DESC, n.id DESC, s.reason`,
    [new Date(now.getTime() - FAILURE_DAYS * 86_400_000), MAX_SETBACKS],
  );
  return rows.map((row) => {
    const { id, state, reason, count } = row;
    return { id, title: titleOf(row), state, reason, count };
  });
}
