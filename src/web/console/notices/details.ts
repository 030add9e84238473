import type { FastifyRequest } from 'fastify';
import {
  amendmentsOf,
  isOver,
  listNotices,
  objectionTo,
  readNotices,
  type ActionName,
  type Notice,
} from '../../../core/notices/index.ts';
import { queryOne, type Sql } from '../../../db/database.ts';
import { HeraldError } from '../../../runtime/errors.ts';
import { labelled, type Labelled } from './labels.ts';

/** What every page about one notice shows. Reading it counts no deliveries. */
export interface Details {
  stored: Notice;
  notice: Labelled;
  amendments: Notice[];
  /** The actions that are allowed, and would do something now. */
  offers: ActionName[];
}

export function asNoticeId(value: unknown): number | undefined {
  return typeof value === 'string' && /^[1-9]\d{0,14}$/.test(value) ? Number(value) : undefined;
}

export async function detailsOf(sql: Sql, { params }: FastifyRequest): Promise<Details> {
  const id = asNoticeId((params as { id?: string }).id) ?? 0;
  const [stored] = await readNotices(sql, [id]);
  // The list leaves some kinds out unless they are asked for.
  const { items } = await listNotices(sql, { from: id + 1, kind: stored?.kind, limit: 1 });
  const [notice] = await labelled(sql, items);
  if (!stored || !notice) throw new HeraldError('There is no such notice.', { status: 404 });
  const amendments = await amendmentsOf(sql, id);
  const { reached, failed, held } = await queryOne<Record<'reached' | 'failed' | 'held', boolean>>(
    sql,
    `SELECT EXISTS (SELECT FROM deliveries WHERE notice_id = $1 AND state IN ('sent', 'sending')) AS reached,
       EXISTS (SELECT FROM deliveries WHERE notice_id = $1 AND state IN ('failed', 'waiting')
               AND (state = 'failed' OR failures > 0)) AS failed,
       EXISTS (SELECT FROM deliveries WHERE notice_id = $1 AND obstacle IS NOT NULL) AS held`,
    [id],
  );
  const running = !isOver(stored) && (notice.state !== 'done' || held);
  const retracted = amendments.some(({ kind, state }) => kind === 'retraction' && state !== 'cancelled');
  const useful: Record<ActionName, boolean> = {
    pause: running && stored.state === 'active',
    resume: stored.state === 'paused',
    cancel: running || (!isOver(stored) && stored.pin && stored.kind === 'announcement'),
    retry: failed || held,
    edit: running || reached,
    retract: (running || reached) && !retracted,
  };
  const offers = (Object.keys(useful) as ActionName[]).filter(
    (name) => useful[name] && !objectionTo(name, stored),
  );
  return { stored, notice, amendments, offers };
}
