import { LRUCache } from 'lru-cache';
import type { Sql } from '../../db/database.ts';
import type { JsonObject } from '../../text/json.ts';
import { idsOf, type Account } from '../accounts/index.ts';
import type { Amendment, Decision } from '../delivery/index.ts';
import { IN_BROADCAST, IS_BEHIND } from './audience.ts';
import { asEdit, compileMessage, type Render } from './message.ts';
import {
  amendmentsOf,
  deliveryKey,
  sendTo,
  type Notice,
  type NoticeKind,
  type NoticeKinds,
} from './notice.ts';

/** Where a user's copy of the parent notice is. The ids are null if it is not known whether they have one. */
interface Copy {
  user_id: string;
  notice_key: string;
  room_id: string | null;
  event_id: string | null;
  edits: string[];
}

/** What an amendment does to one user's copy. */
type ChangesFor = (notice: Notice, account: Account, copy: Copy) => Amendment['changesTo'];

/** Announcements, the welcome, and the three amendments, which change an announcement after it was sent. */
export function announcementKinds(parts: {
  db: Sql;
  links: { linkFor(userId: string): string };
}): NoticeKinds {
  const { db, links } = parts;
  const compiled = new LRUCache<string, Render>({ max: 50 });
  function contentFor({ id, revision, message }: Notice, account: Account): JsonObject {
    if (!message) throw new Error(`Notice ${id} has no message`);
    const render = compiled.get(`${id}.${revision}`) ?? compileMessage(message);
    compiled.set(`${id}.${revision}`, render);
    return render(account, (userId) => links.linkFor(userId));
  }

  const announcement: NoticeKind = {
    audience: IN_BROADCAST,
    passingReasons: ['deactivated'],
    async decide(notice, accounts) {
      const behind = notice.behind === null ? undefined : await stillBehind(db, notice, accounts);
      const { message, pin } = notice;
      const raw = message?.format === 'event' && { type: message.type, stateKey: message.state_key };
      return accounts.map((account) =>
        behind?.has(account.user_id) === false
          ? { action: 'skip', reason: 'not_behind' }
          : { ...sendTo(account, contentFor(notice, account)), pin, ...raw, verbatim: Boolean(raw) },
      );
    },
  };

  const amendment = (changesFor: ChangesFor): NoticeKind => ({
    audience: 'false',
    passingReasons: [],
    async decide(notice, accounts) {
      // Clients show the edit that came last, so one that is resumed or retried late would undo a newer one.
      if (notice.kind === 'edit' && (await hasLaterEdit(db, notice)))
        return accounts.map(() => ({ action: 'skip', reason: 'later_edit' }));
      const copies = await sentCopies(db, notice, accounts);
      return accounts.map((account): Decision => {
        const copy = copies.get(account.user_id);
        if (!copy) return { action: 'skip', reason: 'never_sent' };
        const { user_id, notice_key, room_id: roomId, event_id: eventId } = copy;
        const original = roomId && eventId ? { roomId, eventId } : { key: deliveryKey(notice_key, user_id) };
        return { action: 'amend', original, changesTo: changesFor(notice, account, copy) };
      });
    },
  });

  // Synapse keeps creation times in whole seconds.
  const isNew = `a.created_at >= date_trunc('second', n.starts_at)`;
  return {
    announcement,
    welcome: { ...announcement, audience: `${IN_BROADCAST} AND ${isNew}` },
    edit: amendment((notice, account) => (id) => ({ edit: asEdit(contentFor(notice, account), id) })),
    // Its edits hold the words too.
    retraction: amendment((notice, _account, copy) => (id) => ({
      redact: [...copy.edits, id],
      unpin: notice.pin,
    })),
    unpinning: amendment(() => () => ({ unpin: true })),
  };
}

async function stillBehind(sql: Sql, notice: Notice, accounts: Account[]): Promise<Set<string>> {
  const query = `SELECT a.user_id FROM notices n, accounts a WHERE n.id = $1 AND a.user_id = ANY ($2) AND ${IS_BEHIND}`;
  return new Set(idsOf(await sql.query(query, [notice.id, idsOf(accounts)])));
}

async function hasLaterEdit(sql: Sql, edit: Notice): Promise<boolean> {
  const amendments = await amendmentsOf(sql, edit.parent_id);
  return amendments.some(({ id, kind, state }) => id > edit.id && kind === 'edit' && state !== 'cancelled');
}

async function sentCopies(sql: Sql, notice: Notice, accounts: Account[]): Promise<Map<string, Copy>> {
  const rows = await sql.query<Copy>(
    `SELECT user_id, room_id, event_id, (SELECT key FROM notices WHERE id = $1) AS notice_key,
       ARRAY(SELECT e.event_id FROM deliveries e JOIN notices n ON n.id = e.notice_id
             WHERE e.user_id = d.user_id AND e.state = 'sent' AND n.parent_id = $1 AND n.kind = 'edit') AS edits
     FROM deliveries d WHERE notice_id = $1 AND user_id = ANY ($2) AND (event_id IS NOT NULL OR unsure)`,
    [notice.parent_id, idsOf(accounts)],
  );
  return new Map(rows.map((row) => [row.user_id, row]));
}
