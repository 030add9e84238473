import type { Refreshed } from '../accounts/mirror.ts';
import type { Account } from '../accounts/source.ts';
import type { Sql } from '../db/database.ts';
import type { Decision } from '../delivery/plan.ts';
import type { JsonObject } from '../text/json.ts';

export interface Notice {
  id: number;
  key: string;
  kind: string;
  message: JsonObject | null;
  policy_id: string | null;
  version: string | null;
  round: number;
  restored: boolean;
  queue_cursor: string | null;
}

/** The rules of one kind of notice: who gets it, and what it says. */
export interface NoticeKind {
  /** A condition in SQL on the account `a` and the notice `n`. */
  audience: string;
  /** Reasons for skipping that end when the account is in the audience again. */
  passingReasons: string[];
  /** One decision per account, in order. */
  decide(notice: Notice, accounts: Account[], source: Omit<Refreshed, 'accounts'>): Promise<Decision[]>;
}

export type NoticeKinds = Record<string, NoticeKind>;

export const NOTICE_COLUMNS = 'id, key, kind, message, policy_id, version, round, restored, queue_cursor';
export const DEACTIVATED = 'the account is deactivated';

export function readNotices(sql: Sql, ids: number[]): Promise<Notice[]> {
  return sql.query(`SELECT ${NOTICE_COLUMNS} FROM notices WHERE id = ANY ($1)`, [ids]);
}

export function kindOf(kinds: NoticeKinds, notice: Pick<Notice, 'id' | 'kind'>): NoticeKind {
  const kind = kinds[notice.kind];
  if (!kind) throw new Error(`Notice ${notice.id} is of an unknown kind, ${notice.kind}`);
  return kind;
}

export function sendTo(account: Account, content: JsonObject, type = 'm.room.message'): Decision {
  return { action: 'send', type, content, guest: account.kind === 'guest' };
}
