import {
  bareAccount,
  confirm,
  finish,
  idsOf,
  inPieces,
  lockAudiences,
  stage,
  type BulkWriter,
} from '../accounts/index.ts';
import { later } from '../../runtime/clock.ts';
import type { Config } from '../../config/load.ts';
import type { Database, Sql } from '../../db/database.ts';
import { hurry, PRIORITY } from '../delivery/index.ts';
import { HeraldError } from '../../runtime/errors.ts';
import type { JsonObject } from '../../text/json.ts';
import {
  countAudience,
  IN_NARROWING,
  resolveAudience,
  type Audience,
  type AudienceParts,
} from './audience.ts';
import { compileMessage, parseMessage, type Message } from './message.ts';
import { NOT_SENDING, type NoticeKinds } from './notice.ts';
import { priorityFor, queueAheadOfTime } from './queueing.ts';
import type { NoticePreview } from './report-shape.ts';
import type { NoticeRequest } from './request-shape.ts';

// Allows for a time such as "+1s" that passed on its way here.
const GRACE_MS = 60_000;

export interface AnnounceParts extends AudienceParts {
  db: Database;
  config: Pick<Config, 'public_baseurl'>;
  kinds: NoticeKinds;
  dispatcher: { secondsFor(deliveries: number, newRooms: number): number; reconsider(): void };
  wake: () => void;
}

export interface Sender {
  actor: string;
  /** The same key again answers the first notice, and makes no second. */
  requestKey?: string | undefined;
}

export interface Announcement {
  message: Message;
  audience: Audience;
  recipients: number;
  starts_at: Date;
  until: Date | null;
  pin: boolean;
}

/** Checks a request and queues its notice, or queues nothing. Answers the notice's id. */
export async function announce(
  parts: AnnounceParts,
  request: NoticeRequest,
  sender: Sender,
): Promise<number> {
  return (
    (await findByKey(parts.db, sender.requestKey)) ??
    storeAnnouncement(parts, await check(parts, request), sender)
  );
}

export async function previewAnnouncement(
  parts: AnnounceParts,
  request: NoticeRequest,
): Promise<NoticePreview> {
  const { message, recipients, new_rooms } = await check(parts, request);
  const estimated_seconds = parts.dispatcher.secondsFor(recipients, new_rooms);
  return { dry_run: true, recipients, new_rooms, estimated_seconds, ...exampleOf(parts, message) };
}

/** A message in each of its languages as an invented user would get it, with a link that opens nothing. */
export function exampleOf(
  { serverName, config }: Pick<AnnounceParts, 'serverName' | 'config'>,
  message: Message,
): Pick<NoticePreview, 'content' | 'translations'> {
  const render = compileMessage(message);
  const example = (language: string | null): JsonObject =>
    render(
      { ...bareAccount(`@example:${serverName}`), display_name: 'Example', language },
      () => `${config.public_baseurl}_matrix/consent?u=example&h=...`,
    );
  const languages = 'translations' in message ? Object.keys(message.translations) : [];
  return {
    content: example(null),
    translations: Object.fromEntries(languages.map((language) => [language, example(language)])),
  };
}

async function check(
  parts: AnnounceParts,
  request: NoticeRequest,
): Promise<Announcement & { new_rooms: number }> {
  const message = parseMessage(request);
  const now = parts.clock();
  const starts_at = request.at ? new Date(request.at) : now;
  const until = request.until ? new Date(request.until) : null;
  if (starts_at.getTime() < now.getTime() - GRACE_MS)
    throw new HeraldError('at is in the past. Leave it out to send now.');
  if (until && (until <= starts_at || until <= now))
    throw new HeraldError('until must be in the future, and after at.');
  const audience = await resolveAudience(parts, request, starts_at);
  // Who will be active by a later start is unknown, so the count is of who is active today.
  const active_since = request.active_within_ms ? later(now, -request.active_within_ms) : null;
  const counts = await countAudience(parts.db, { ...audience, active_since });
  if (counts.recipients === 0) {
    throw new HeraldError(
      `The audience is empty: no active account fits "${audience.description}". Deactivated accounts are left out` +
        (audience.users ? '.' : ', as are bot, support, bridge and guest accounts.'),
    );
  }
  return { message, audience, ...counts, starts_at, until, pin: request.pin ?? false };
}

export async function storeAnnouncement(
  parts: AnnounceParts,
  announcement: Announcement,
  sender: Sender,
): Promise<number> {
  const { message, audience, recipients, starts_at, until, pin } = announcement;
  const now = parts.clock();
  const started = starts_at <= now;
  const broadcasting = started && !audience.users;
  const priority = priorityFor(recipients);
  const writer = namedNoticeWriter(parts);
  const pieces = inPieces(
    parts.db,
    (audience.users ?? []).map((user_id) => ({ user_id })),
  );
  const staged = pieces.length > 1 ? await stage(parts.db, writer.kind, pieces) : undefined;
  const made = await parts.db.transaction(async (sql) => {
    if (broadcasting) await lockAudiences(sql);
    const [notice] = await sql.query<{ id: number }>(
      `INSERT INTO notices (kind, message, audience, pattern, active_since, behind, priority, started, starts_at,
                            until, pin, standing, queue_cursor, request_key, created_by, created_at)
       VALUES ('announcement', $1::text::json, $2, $3, $4, $5, $6, $7, $8, $9, $10, $11, $12, $13, $14, $15)
       ON CONFLICT DO NOTHING RETURNING id`,
      [
        JSON.stringify(message),
        audience.description,
        audience.pattern,
        audience.active_since,
        audience.behind,
        priority,
        started,
        starts_at,
        until,
        pin,
        broadcasting && until !== null,
        broadcasting ? '' : null,
        sender.requestKey ?? null,
        sender.actor,
        now,
      ],
    );
    if (!notice) return undefined;
    const details = { notice_id: notice.id, started, urgent: priority <= PRIORITY.urgent };
    if (staged !== undefined) await confirm(sql, staged, details);
    else if (pieces[0]) await writer.write(sql, pieces[0], details);
    return notice.id;
  });
  // The notice is safely stored, so a failure here must not make the caller send it again. The loop finishes it.
  if (made !== undefined && staged !== undefined)
    await finish(parts.db, writer, staged).catch(() => undefined);
  const id = made ?? (await findByKey(parts.db, sender.requestKey));
  if (id === undefined) throw new Error('A notice was neither stored nor found');
  parts.wake();
  return id;
}

export async function findByKey(sql: Sql, requestKey: string | undefined): Promise<number | undefined> {
  if (requestKey === undefined) return undefined;
  return (await sql.query<{ id: number }>('SELECT id FROM notices WHERE request_key = $1', [requestKey]))[0]
    ?.id;
}

export function namedNoticeWriter({
  kinds,
}: Pick<AnnounceParts, 'kinds'>): BulkWriter<
  { user_id: string },
  { notice_id: number; started: boolean; urgent: boolean }
> {
  return {
    kind: 'named notice',
    async write(sql, rows, { notice_id, started, urgent }) {
      const userIds = idsOf(rows);
      if (started) await queueAheadOfTime(sql, kinds, userIds);
      await queueNamed(sql, notice_id, userIds);
      if (started && urgent) await hurry(sql, userIds);
      return {};
    },
  };
}

// Deactivated accounts get a delivery too, so that `notice show` says why they were skipped.
async function queueNamed(sql: Sql, noticeId: number, userIds: string[]): Promise<void> {
  await sql.query(
    // A notice to many can be paused or cancelled between its pieces, and these deliveries must then follow.
    `WITH stopped AS (UPDATE notices SET moving = moving OR state <> 'active' WHERE id = $1)
     INSERT INTO deliveries (notice_id, user_id, priority, turn, last_seen_at, state, reason)
     SELECT n.id, a.user_id, n.priority, n.turn, coalesce(a.last_seen_at, '-infinity'),
       CASE WHEN n.started THEN 'queued' ELSE 'held' END, CASE WHEN NOT n.started THEN $3 END
     FROM notices n, accounts a WHERE n.id = $1 AND a.user_id = ANY ($2) AND ${IN_NARROWING}
     ON CONFLICT DO NOTHING`,
    [noticeId, userIds, NOT_SENDING.scheduled],
  );
}
