import { listSetbacks, UNQUEUED, type Setback } from '../../../core/notices/index.ts';
import type { Sql } from '../../../db/database.ts';
import { queryByRange } from '../../../db/ranges.ts';
import type { NoticeParts } from '../notices/parts.ts';
import { progressOf, type Progress } from '../notices/progress.ts';
import { TITLE_COLUMNS, titleOf, type Titled } from '../notices/labels.ts';

const MAX_RUNNING = 5;
const MAX_FAILURES = 8;

type Failure = Setback & { title: string };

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
  const setbacks = await listSetbacks(sql, now, MAX_FAILURES);
  const notices = await sql.query<Titled>(`SELECT ${TITLE_COLUMNS} FROM notices n WHERE id = ANY ($1)`, [
    setbacks.map(({ notice_id }) => notice_id),
  ]);
  const titles = new Map(notices.map((notice) => [notice.id, titleOf(notice)]));
  return setbacks.map((setback) => ({ ...setback, title: titles.get(setback.notice_id) ?? '' }));
}
