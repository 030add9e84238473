import type { FastifyRequest } from 'fastify';
import { queryOne, type Sql } from '../../../db/database.ts';
import { HeraldError } from '../../../runtime/errors.ts';
import {
  isOver,
  listNotices,
  readNotices,
  type Notice,
  type NoticeSummary,
} from '../../../core/notices/index.ts';
import { labelled, type Labelled } from './labels.ts';

/** The notice that a page is about. Reading it counts no deliveries. */
export interface Subject {
  stored: Notice;
  notice: Labelled;
  /** Its edits, retraction and unpinning, newest first. */
  changes: Pick<NoticeSummary, 'id' | 'kind' | 'created_by'>[];
  /** The acts that would do something now. */
  offers: Record<'pause' | 'resume' | 'cancel' | 'retry' | 'edit' | 'retract', boolean>;
}

export function asNoticeId(value: unknown): number | undefined {
  return typeof value === 'string' && /^[1-9]\d{0,14}$/.test(value) ? Number(value) : undefined;
}

export async function subjectOf(sql: Sql, { params }: FastifyRequest): Promise<Subject> {
  const id = asNoticeId((params as { id?: string }).id) ?? 0;
  const [stored] = await readNotices(sql, [id]);
  // The list leaves some kinds out unless they are asked for.
  const { items } = await listNotices(sql, { from: id + 1, kind: stored?.kind, limit: 1 });
  const [summary] = await labelled(sql, items);
  if (!stored || !summary) throw new HeraldError('There is no such notice.', { status: 404 });
  const changes = await sql.query<Subject['changes'][number] & Pick<Notice, 'state'>>(
    'SELECT id, kind, state, created_by, created_at FROM notices WHERE parent_id = $1 ORDER BY id DESC',
    [id],
  );
  const { reached, troubled } = await queryOne<{ reached: boolean; troubled: boolean }>(
    sql,
    `SELECT EXISTS (SELECT FROM deliveries WHERE notice_id = $1 AND state IN ('sent', 'sending')) AS reached,
       EXISTS (SELECT FROM deliveries WHERE notice_id = $1 AND state IN ('failed', 'waiting')
               AND (state = 'failed' OR failures > 0)) AS troubled`,
    [id],
  );
  const { kind, message, pin, policy_id } = stored;
  const open = !isOver(stored);
  const running = open && summary.state !== 'done';
  const event = message?.format === 'event' ? message : undefined;
  const amendable = kind === 'announcement' && event?.state_key === undefined && (running || reached);
  const offers = {
    pause: running && stored.state === 'active',
    resume: stored.state === 'paused',
    cancel: (running || (open && pin && kind === 'announcement')) && kind !== 'welcome' && policy_id === null,
    retry: open && troubled,
    edit: amendable && stored.state !== 'retracted' && (!event || event.type === 'm.room.message'),
    retract: amendable && !changes.some((each) => each.kind === 'retraction' && each.state !== 'cancelled'),
  };
  return { stored, notice: summary, changes, offers };
}
