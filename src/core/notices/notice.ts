import { hash } from 'node:crypto';
import type { Sql } from '../../db/database.ts';
import { HeraldError } from '../../runtime/errors.ts';
import type { JsonObject } from '../../text/json.ts';
import type { Account, Refreshed } from '../accounts/index.ts';
import type { Decision, ReasonCode, Sending } from '../delivery/index.ts';
import type { Message } from './message.ts';

/** A row of `notices`. */
export interface Notice {
  id: number;
  key: string;
  kind: string;
  /** The last three are final. */
  state: 'active' | 'paused' | 'cancelled' | 'expired' | 'retracted';
  /** False until a scheduled notice's time has come. */
  started: boolean;
  starts_at: Date | null;
  until: Date | null;
  priority: number;
  message: Message | null;
  /** Rises with each edit. */
  revision: number;
  pin: boolean;
  /** Who it is for, in words. */
  audience: string | null;
  /** Sent only to those who are behind on this policy. */
  behind: string | null;
  /** While true, accounts that appear or change are considered for it. */
  standing: boolean;
  /** `starting`: its first slice is still to be queued. `scanning`: accounts are gone through in order of id. */
  queue_state: 'starting' | 'scanning' | 'idle';
  /** The last account that the scan has reached, if any. */
  queued_through: string | null;
  /** The notice that an amendment (an edit, retraction or unpinning) changes. */
  parent_id: number | null;
  policy_id: string | null;
  version: string | null;
  round: number;
  restored: boolean;
  created_by: string | null;
  created_at: Date;
}

/** The rules of one kind of notice: who gets it, and what it says. */
export interface NoticeKind {
  /** A condition in SQL on the account `a` and the notice `n`. */
  audience: string;
  /** A delivery that was skipped for one of these is queued again once the account is back in the audience. */
  passingReasons: ReasonCode[];
  /** A delivery that would fail is held instead, and tried again for as long as `decide` wants it sent. */
  neverFails?: boolean;
  /** One decision per account, in order. */
  decide(notice: Notice, accounts: Account[], source: Omit<Refreshed, 'accounts'>): Promise<Decision[]>;
}

export type NoticeKinds = Record<string, NoticeKind>;

export function isOver({ state }: Pick<Notice, 'state'>): boolean {
  return state !== 'active' && state !== 'paused';
}

/** Why the notice is not to be sent just now, if it is not. */
export function whyStopped(notice: Notice, now: Date): { reason: ReasonCode; final: boolean } | undefined {
  const { state, started, until } = notice;
  if (state !== 'active' && state !== 'paused') return { reason: `notice_${state}`, final: true };
  if (until && until <= now) return { reason: 'notice_expired', final: true };
  if (state === 'paused') return { reason: 'notice_paused', final: false };
  return started ? undefined : { reason: 'notice_scheduled', final: false };
}

export function readNotices(sql: Sql, ids: number[]): Promise<Notice[]> {
  return sql.query('SELECT * FROM notices WHERE id = ANY ($1)', [ids]);
}

/** Newest first. */
export function amendmentsOf(sql: Sql, parentId: number | null): Promise<Notice[]> {
  return sql.query('SELECT * FROM notices WHERE parent_id = $1 ORDER BY id DESC', [parentId]);
}

export async function lockNotice(sql: Sql, id: number): Promise<Notice> {
  const [notice] = await sql.query<Notice>('SELECT * FROM notices WHERE id = $1 FOR NO KEY UPDATE', [id]);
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

export function sendTo(account: Account, content: JsonObject): Sending {
  return { action: 'send', type: 'm.room.message', content, to: account };
}

// Not the delivery's id, which would differ if it were queued again after a restore.
export function deliveryKey(noticeKey: string, userId: string): string {
  return hash('sha256', noticeKey + userId, 'hex').slice(0, 32);
}
