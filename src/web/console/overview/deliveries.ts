import { REASON_COLUMNS, withReason, type StoredReason } from '../../../core/delivery/index.ts';
import { UNQUEUED } from '../../../core/notices/index.ts';
import type { Sql } from '../../../db/database.ts';
import { queryByRange } from '../../../db/ranges.ts';
import { DAY_MS, later } from '../../../runtime/clock.ts';
import type { NoticeParts } from '../notices/parts.ts';
import { progressOf, type Progress } from '../notices/progress.ts';
import { TITLE_COLUMNS, titleOf, type Titled } from '../notices/labels.ts';

const MAX_RUNNING = 5;
const MAX_FAILURES = 8;
export const FAILURE_DAYS = 30;

/** The deliveries of one notice that failed, or wait to be tried again, for one reason. */
type Failure = { title: string; state: 'failed' | 'waiting'; reason: string | null; count: number };

export interface Deliveries {
  running: (Progress & { title: string })[];
  /** How many notices are under way, those in `running` included. */
  underWay: number;
  setbacks: Failure[];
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
         UNION ALL SELECT id, 1 FROM notices WHERE ${UNQUEUED}
         UNION ALL SELECT id, 1 FROM notices WHERE state = 'paused'
       ) pending GROUP BY id
     ) busy JOIN notices n USING (id)
     WHERE started AND state IN ('active', 'paused') ORDER BY size > 1 DESC, state, id DESC LIMIT $1`,
    [MAX_RUNNING, JSON.stringify(queued)],
  );
  const running: Deliveries['running'] = [];
  for (const notice of notices)
    running.push({ ...(await progressOf(parts, notice.id)), title: titleOf(notice) });
  const setbacks = await readFailures(parts.db, parts.clock());
  return { running, underWay: notices[0]?.under_way ?? 0, setbacks };
}

async function readFailures(sql: Sql, now: Date): Promise<Failure[]> {
  const rows = await sql.query<Titled & StoredReason & Pick<Failure, 'state' | 'count'>>(
    `SELECT ${TITLE_COLUMNS}, s.state, ${REASON_COLUMNS}, s.count FROM (
       SELECT notice_id, state, ${REASON_COLUMNS}, count(*) FROM (
         SELECT * FROM deliveries WHERE state = 'failed' AND finished_at > $1
         UNION ALL SELECT * FROM deliveries WHERE state = 'waiting' AND failures > 0
       ) d GROUP BY 1, 2, 3, 4 ORDER BY count(*) DESC, notice_id DESC, reason_detail LIMIT $2
     ) s JOIN notices n ON n.id = s.notice_id ORDER BY s.count DESC, n.id DESC, reason_detail`,
    [later(now, -FAILURE_DAYS * DAY_MS), MAX_FAILURES],
  );
  return rows.map((row) => ({ ...withReason(row), title: titleOf(row) }));
}
