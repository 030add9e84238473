import { LRUCache } from 'lru-cache';
import type { Account } from '../accounts/index.ts';
import type { Sql } from '../../db/database.ts';
import { NEVER_SENT, type Changes, type Decision } from '../delivery/index.ts';
import type { JsonObject } from '../../text/json.ts';
import { IN_BROADCAST, IS_BEHIND } from './audience.ts';
import { asEdit, compileMessage, type Render } from './message.ts';
import {
  DEACTIVATED,
  deliveryKey,
  sendTo,
  type Notice,
  type NoticeKind,
  type NoticeKinds,
} from './notice.ts';

export interface AnnouncingParts {
  db: Sql;
  links: { linkFor(userId: string): string };
}

/** Where a user's copy of the parent notice is. The ids are null if it is not known whether they have one. */
interface Copy {
  user_id: string;
  notice_key: string;
  room_id: string | null;
  event_id: string | null;
  edits: string[];
}

type Sent = { event_id: string; edits: string[] };

/** Announcements, the welcome, and the three ways to change one after it was sent. */
export function announcementKinds({ db, links }: AnnouncingParts): NoticeKinds {
  const compiled = new LRUCache<string, Render>({ max: 50 });
  function contentFor({ id, revision, message }: Notice, account: Account): JsonObject {
    if (!message) throw new Error(`Notice ${id} has no message`);
    const render = compiled.get(`${id}.${revision}`) ?? compileMessage(message);
    compiled.set(`${id}.${revision}`, render);
    return render(account, (userId) => links.linkFor(userId));
  }

  const announcement: NoticeKind = {
    audience: IN_BROADCAST,
    passingReasons: [DEACTIVATED],
    async decide(notice, accounts) {
      const behind = notice.behind === null ? undefined : await stillBehind(db, notice, accounts);
      const { message, pin } = notice;
      const event = message?.format === 'event' && {
        type: message.type,
        stateKey: message.state_key,
        verbatim: true,
      };
      return accounts.map((account) =>
        behind?.has(account.user_id) === false
          ? { action: 'skip', reason: 'no longer behind' }
          : { ...sendTo(account, contentFor(notice, account)), pin, ...event },
      );
    },
  };

  const amendment = (change: (sent: Sent, notice: Notice, account: Account) => Changes): NoticeKind => ({
    audience: 'false',
    passingReasons: [],
    amends: true,
    async decide(notice, accounts) {
      const copies = await sentCopies(db, notice, accounts);
      return accounts.map((account): Decision => {
        const copy = copies.get(account.user_id);
        if (!copy) return { action: 'skip', reason: NEVER_SENT };
        const { user_id, notice_key, room_id: roomId, event_id: eventId, edits } = copy;
        return {
          action: 'amend',
          original: roomId && eventId ? { roomId, eventId } : { key: deliveryKey(notice_key, user_id) },
          changesTo: (event_id) => change({ event_id, edits }, notice, account),
        };
      });
    },
  });

  const edit = amendment(({ event_id }, notice, account) => ({
    edit: asEdit(contentFor(notice, account), event_id),
  }));

  return {
    announcement,
    // Synapse keeps creation times in whole seconds.
    welcome: {
      ...announcement,
      audience: `${IN_BROADCAST} AND a.created_at >= date_trunc('second', n.starts_at)`,
    },
    edit: {
      ...edit,
      // Clients show the edit that came last, so one that is resumed or retried late would undo a newer one.
      decide: async (notice, accounts, source) =>
        (await isSuperseded(db, notice))
          ? accounts.map(() => ({ action: 'skip', reason: 'a later edit replaced it' }))
          : edit.decide(notice, accounts, source),
    },
    // An edit holds the words too.
    retraction: amendment(({ event_id, edits }, { pin }) => ({
      redact: [...edits, event_id],
      ...(pin && { unpin: event_id }),
    })),
    unpinning: amendment(({ event_id }) => ({ unpin: event_id })),
  };
}

async function stillBehind(sql: Sql, notice: Notice, accounts: Account[]): Promise<Set<string>> {
  const rows = await sql.query<{ user_id: string }>(
    `SELECT a.user_id FROM notices n, accounts a WHERE n.id = $1 AND a.user_id = ANY ($2) AND ${IS_BEHIND}`,
    [notice.id, accounts.map(({ user_id }) => user_id)],
  );
  return new Set(rows.map(({ user_id }) => user_id));
}

async function isSuperseded(sql: Sql, { id, parent_id }: Notice): Promise<boolean> {
  const later = await sql.query(
    `SELECT FROM notices WHERE parent_id = $1 AND kind = 'edit' AND id > $2 AND state <> 'cancelled'`,
    [parent_id, id],
  );
  return later.length > 0;
}

async function sentCopies(sql: Sql, notice: Notice, accounts: Account[]): Promise<Map<string, Copy>> {
  const rows = await sql.query<Copy>(
    `SELECT user_id, room_id, event_id, (SELECT key FROM notices WHERE id = $1) AS notice_key,
       ARRAY(SELECT e.event_id FROM deliveries e JOIN notices n ON n.id = e.notice_id
             WHERE e.user_id = d.user_id AND e.state = 'sent' AND n.parent_id = $1 AND n.kind = 'edit') AS edits
     FROM deliveries d WHERE notice_id = $1 AND user_id = ANY ($2) AND (event_id IS NOT NULL OR unsure)`,
    [notice.parent_id, accounts.map(({ user_id }) => user_id)],
  );
  return new Map(rows.map((row) => [row.user_id, row]));
}
