import type { Account } from '../accounts/source.ts';
import { queryOne, type Database } from '../db/database.ts';
import { PRIORITY } from '../delivery/outbox.ts';
import { HeraldError } from '../errors.ts';
import type { JsonObject } from '../text/json.ts';
import { sendTo, type NoticeKind } from './notice.ts';
import { queue } from './queueing.ts';

// An event may be 65,536 bytes in all, and the homeserver adds ids, hashes and signatures.
export const MAX_CONTENT_BYTES = 60_000;

export const announcementKind: NoticeKind = {
  audience: 'true',
  passingReasons: [],
  decide: (notice, accounts) =>
    Promise.resolve(accounts.map((account) => sendTo(account, notice.message?.content as JsonObject))),
};

export interface Announcement {
  recipients: Account[];
  body: string;
  actor: string;
}

export async function announce(
  db: Database,
  announcement: Announcement,
  now: Date,
): Promise<{ id: number; recipients: number }> {
  const { recipients, body, actor } = announcement;
  const content = { msgtype: 'm.text', body };
  const bytes = Buffer.byteLength(JSON.stringify(content));
  if (bytes > MAX_CONTENT_BYTES) {
    throw new HeraldError(`The message is ${bytes} bytes; the limit is ${MAX_CONTENT_BYTES}. Shorten it.`, {
      status: 413,
    });
  }
  const gone = recipients.find(({ deactivated }) => deactivated);
  if (gone) throw new HeraldError(`${gone.user_id} is deactivated, and could not read a notice.`);
  return db.transaction(async (sql) => {
    const notice = await queryOne<{ id: number; kind: string }>(
      sql,
      `INSERT INTO notices (kind, message, created_by, created_at)
       VALUES ('announcement', $1::text::json, $2, $3) RETURNING id, kind`,
      [JSON.stringify({ content }), actor, now],
    );
    const userIds = recipients.map(({ user_id }) => user_id);
    return {
      ...notice,
      recipients: await queue(sql, notice, { announcement: announcementKind }, userIds, PRIORITY.urgent),
    };
  });
}
