import type { Config } from '../../config/load.ts';
import type { Database, Sql } from '../../db/database.ts';
import { later } from '../../runtime/clock.ts';
import { HeraldError } from '../../runtime/errors.ts';
import type { JsonObject } from '../../text/json.ts';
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
import { hurry, PRIORITY, type Dispatcher } from '../delivery/index.ts';
import {
  countAudience,
  IN_NARROWING,
  resolveAudience,
  type Audience,
  type AudienceParts,
} from './audience.ts';
import { compileMessage, parseMessage, type Message } from './message.ts';
import type { NoticeKinds } from './notice.ts';
import { priorityFor, queueEarlierNotices } from './queueing.ts';
import type { NoticePreview } from './report-shape.ts';
import type { NoticeRequest } from './request-shape.ts';

// Allows for a time such as "+1s" that passed on its way here.
const GRACE_MS = 60_000;

export interface AnnounceParts extends AudienceParts {
  db: Database;
  config: Config;
  kinds: NoticeKinds;
  dispatcher: Dispatcher;
  wake: () => void;
}

interface Sender {
  actor: string;
  /** The same key again returns the first notice, and makes no second. */
  requestKey?: string;
}

interface Announcement {
  message: Message;
  audience: Audience;
  recipients: number;
  starts_at: Date;
  until?: Date;
  pin?: boolean;
}

/** Checks a request and queues its notice, or queues nothing. Returns the notice's id. */
export async function announce(
  parts: AnnounceParts,
  request: NoticeRequest,
  sender: Sender,
): Promise<number> {
  const earlier = await findByKey(parts.db, sender.requestKey);
  return earlier ?? storeAnnouncement(parts, await check(parts, request), sender);
}

export async function previewAnnouncement(
  parts: AnnounceParts,
  request: NoticeRequest,
): Promise<NoticePreview> {
  const { message, recipients, new_rooms } = await check(parts, request);
  const estimated_seconds = parts.dispatcher.throughput.secondsFor(recipients, new_rooms);
  return { dry_run: true, recipients, new_rooms, estimated_seconds, ...exampleOf(parts, message) };
}

/** A message in each of its languages as an invented user would get it, with a link that opens nothing. */
export function exampleOf(
  parts: AnnounceParts,
  message: Message,
): Pick<NoticePreview, 'content' | 'translations'> {
  const render = compileMessage(message);
  const account = { ...bareAccount(`@example:${parts.serverName}`), display_name: 'Example' };
  const link = `${parts.config.public_baseurl}_matrix/consent?u=example&h=...`;
  const example = (language: string | null): JsonObject => render({ ...account, language }, () => link);
  const languages = 'translations' in message ? Object.keys(message.translations) : [];
  const translations = Object.fromEntries(languages.map((language) => [language, example(language)]));
  return { content: example(null), translations };
}

async function check(
  parts: AnnounceParts,
  request: NoticeRequest,
): Promise<Announcement & { new_rooms: number }> {
  const message = parseMessage(request);
  const now = parts.clock();
  const starts_at = request.at ? new Date(request.at) : now;
  const until = request.until ? new Date(request.until) : undefined;
  if (starts_at < later(now, -GRACE_MS))
    throw new HeraldError('at is in the past. Leave it out to send now.');
  if (until && (until <= starts_at || until <= now))
    throw new HeraldError('until must be in the future, and after at.');
  const audience = await resolveAudience(parts, request, starts_at);
  // Who will be active by a later start is unknown, so the count is of who is active today.
  const active_since = request.active_within_ms ? later(now, -request.active_within_ms) : undefined;
  const counts = await countAudience(parts.db, { ...audience, active_since });
  if (counts.recipients === 0) {
    throw new HeraldError(
      `The audience is empty: no active account fits "${audience.description}". Deactivated accounts are left out` +
        (audience.users ? '.' : ', as are bot, support, bridge and guest accounts.'),
    );
  }
  return { message, audience, ...counts, starts_at, until, pin: request.pin };
}

/** Named users get their deliveries now. A broadcast is left for `queueNextSlice`. */
export async function storeAnnouncement(
  parts: AnnounceParts,
  { message, audience, recipients, starts_at, until, pin = false }: Announcement,
  { actor, requestKey }: Sender,
): Promise<number> {
  const { db, clock } = parts;
  const { users, description, pattern, active_since, behind } = audience;
  const now = clock();
  const started = starts_at <= now;
  const broadcasting = started && !users;
  const priority = priorityFor(recipients);
  const writer = namedNoticeWriter(parts);
  const pieces = inPieces(db, users?.map((user_id) => ({ user_id })) ?? []);
  const staged = pieces.length > 1 ? await stage(db, writer.kind, pieces) : undefined;
  const made = await db.transaction(async (sql) => {
    if (broadcasting) await lockAudiences(sql);
    const [notice] = await sql.query<{ id: number }>(
      `INSERT INTO notices (kind, message, pin, priority, audience, pattern, active_since, behind,
                            started, starts_at, until, standing, queue_state, request_key, created_by, created_at)
       VALUES ('announcement', $1::text::json, $2, $3, $4, $5, $6, $7, $8, $9, $10, $11, $12, $13, $14, $15)
       ON CONFLICT DO NOTHING RETURNING id`,
      [
        ...[JSON.stringify(message), pin, priority, description, pattern, active_since, behind],
        ...[
          started,
          starts_at,
          until,
          broadcasting && until !== undefined,
          broadcasting ? 'starting' : 'idle',
        ],
        ...[requestKey, actor, now],
      ],
    );
    if (!notice) return undefined;
    const details = { notice_id: notice.id, started, urgent: priority <= PRIORITY.urgent };
    if (staged !== undefined) await confirm(sql, staged, details);
    else if (pieces[0]) await writer.write(sql, pieces[0], details);
    return notice.id;
  });
  // The notice is safely stored, so a failure here must not make the caller send it again. A task finishes it.
  if (made !== undefined && staged !== undefined) await finish(db, writer, staged).catch(() => undefined);
  const id = made ?? (await findByKey(db, requestKey));
  if (id === undefined) throw new Error('A notice was neither stored nor found');
  parts.wake();
  return id;
}

export async function findByKey(sql: Sql, key: string | undefined): Promise<number | undefined> {
  if (key === undefined) return undefined;
  const [notice] = await sql.query<{ id: number }>('SELECT id FROM notices WHERE request_key = $1', [key]);
  return notice?.id;
}

type NamedWriter = BulkWriter<{ user_id: string }, { notice_id: number; started: boolean; urgent: boolean }>;

/** Adds the deliveries of named users. Deactivated accounts get one too, so that the report says why they were skipped. */
export function namedNoticeWriter({ kinds }: { kinds: NoticeKinds }): NamedWriter {
  return {
    kind: 'named notice',
    async write(sql, rows, { notice_id, started, urgent }) {
      const userIds = idsOf(rows);
      if (started) await queueEarlierNotices(sql, kinds, userIds);
      await sql.query(
        // A notice to many can be paused or cancelled between its pieces, and these deliveries must then follow.
        `WITH stopped AS (UPDATE notices SET moving = moving OR state <> 'active' WHERE id = $1)
         INSERT INTO deliveries (notice_id, user_id, priority, turn, last_seen_at, state, reason_code)
         SELECT n.id, a.user_id, n.priority, n.turn, a.last_seen_at,
           CASE WHEN n.started THEN 'queued' ELSE 'held' END, CASE WHEN NOT n.started THEN 'notice_scheduled' END
         FROM notices n, accounts a WHERE n.id = $1 AND a.user_id = ANY ($2) AND ${IN_NARROWING}
         ON CONFLICT DO NOTHING`,
        [notice_id, userIds],
      );
      if (started && urgent) await hurry(sql, userIds);
      return {};
    },
  };
}
