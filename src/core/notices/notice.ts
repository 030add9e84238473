import { hash } from 'node:crypto';
import type { Account, Refreshed } from '../accounts/index.ts';
import type { Sql } from '../../db/database.ts';
import type { Decision } from '../delivery/index.ts';
import { HeraldError } from '../../runtime/errors.ts';
import type { JsonObject } from '../../text/json.ts';
import type { Message } from './message.ts';

/** The last three are final. */
export type NoticeState = 'active' | 'paused' | 'cancelled' | 'expired' | 'retracted';

export interface Notice {
  id: number;
  key: string;
  kind: string;
  state: NoticeState;
  /** False until a scheduled notice's time has come. */
  started: boolean;
  until: Date | null;
  priority: number;
  message: Message | null;
  /** Rises with each edit. */
  revision: number;
  pin: boolean;
  /** Sent only to those who are behind on this policy. */
  behind: string | null;
  parent_id: number | null;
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
  /** It changes what was already sent, so it applies to deactivated accounts too. */
  amends?: boolean;
  /** One decision per account, in order. */
  decide(notice: Notice, accounts: Account[], source: Omit<Refreshed, 'accounts'>): Promise<Decision[]>;
}

export type NoticeKinds = Record<string, NoticeKind>;

export const NOTICE_COLUMNS = `id, key, kind, state, started, until, priority, message, revision, pin, behind,
  parent_id, policy_id, version, round, restored, queue_cursor`;

// Deliveries store these words: do not change them.
export const DEACTIVATED = 'the account is deactivated';
export const NOT_SENDING = {
  scheduled: 'the notice is scheduled',
  paused: 'the notice is paused',
  cancelled: 'the notice was cancelled',
  expired: 'the notice expired',
  retracted: 'the notice was retracted',
} as const;

/** Why the notice is not to be sent just now, if it is not. */
export function standstill(notice: Notice, now: Date): { reason: string; final: boolean } | undefined {
  const { state, started, until } = notice;
  if (state !== 'active' && state !== 'paused') return { reason: NOT_SENDING[state], final: true };
  if (until && until <= now) return { reason: NOT_SENDING.expired, final: true };
  if (state === 'paused') return { reason: NOT_SENDING.paused, final: false };
  return started ? undefined : { reason: NOT_SENDING.scheduled, final: false };
}

export function readNotices(sql: Sql, ids: number[]): Promise<Notice[]> {
  return sql.query(`SELECT ${NOTICE_COLUMNS} FROM notices WHERE id = ANY ($1)`, [ids]);
}

export async function lockNotice(sql: Sql, id: number): Promise<Notice> {
  const [notice] = await sql.query<Notice>(
    `SELECT ${NOTICE_COLUMNS} FROM notices WHERE id = $1 FOR NO KEY UPDATE`,
    [id],
  );
  if (!notice) throw unknownNotice(id);
  return notice;
}

export function unknownNotice(id: number): HeraldError {
  return new HeraldError(`There is no notice ${id}. \`herald notice list\` shows them.`, { status: 404 });
}

export function kindOf(kinds: NoticeKinds, notice: Pick<Notice, 'id' | 'kind'>): NoticeKind {
  const kind = kinds[notice.kind];
  if (!kind) throw new Error(`Notice ${notice.id} is of an unknown kind, ${notice.kind}`);
  return kind;
}

export function sendTo(account: Account, content: JsonObject): Extract<Decision, { action: 'send' }> {
  return { action: 'send', type: 'm.room.message', content, guest: account.kind === 'guest' };
}

// Not the delivery's id, which would differ if it were queued again after a restore.
export function deliveryKey(noticeKey: string, userId: string): string {
  return hash('sha256', noticeKey + userId, 'hex').slice(0, 32);
}
