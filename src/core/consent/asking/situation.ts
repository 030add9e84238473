import { awaitsImport } from '../../accounts/index.ts';
import type { Sql } from '../../../db/database.ts';
import { groupBy } from '../../../runtime/group.ts';
import { outstandingFor, type Outstanding } from '../behind.ts';
import type { Subject } from './content.ts';

/** Where an account that may be asked stands. */
export interface Situation {
  outstanding: (Outstanding & Subject)[];
  /** The consent notice that they were last sent, and when. */
  asked_by: number | null;
  asked_at: Date | null;
  /** The policies that they have withdrawn from since. */
  withdrawn_since: string[];
  reminders: number | null;
  left_room: boolean;
  /** An import that is being written has rows about them, which may change all of this. */
  importing: boolean;
}

/** Exempt and deactivated accounts are left out. */
export async function situationsOf(sql: Sql, userIds: string[]): Promise<Map<string, Situation>> {
  const rows = await sql.query<Omit<Situation, 'outstanding'> & { user_id: string }>(
    `SELECT a.user_id, k.notice_id AS asked_by, k.asked_at, k.reminders,
       r.membership IS NOT DISTINCT FROM 'leave' AS left_room, ${awaitsImport('a.user_id')} AS importing,
       ARRAY(SELECT policy_id FROM ledger
             WHERE user_id = a.user_id AND action = 'withdraw' AND recorded_at > k.asked_at) AS withdrawn_since
     FROM askable_accounts a LEFT JOIN asks k USING (user_id)
       LEFT JOIN rooms r ON r.user_id = a.user_id AND NOT r.retired
     WHERE a.user_id = ANY ($1)`,
    [userIds],
  );
  const required = await outstandingFor(sql, userIds);
  const titles = await translatedTitles(sql);
  const byUser = groupBy(
    required.map((version) => ({ ...version, titles: titles.get(version.policy_id) ?? {} })),
    ({ user_id }) => user_id,
  );
  return new Map(rows.map((row) => [row.user_id, { ...row, outstanding: byUser.get(row.user_id) ?? [] }]));
}

async function translatedTitles(sql: Sql): Promise<Map<string, Subject['titles']>> {
  const rows = await sql.query<Pick<Subject, 'titles'> & { policy_id: string }>(
    `SELECT policy_id, json_object_agg(language, title) AS titles
     FROM requirements JOIN documents USING (policy_id, version)
     WHERE language <> default_language GROUP BY policy_id`,
  );
  return new Map(rows.map(({ policy_id, titles }) => [policy_id, titles]));
}

/** Those among these users who may be asked and have something outstanding. */
export async function whoIsBehind(sql: Sql, userIds: string[]): Promise<Set<string>> {
  const rows = await sql.query<{ user_id: string }>(
    'SELECT user_id FROM askable_accounts JOIN outstanding USING (user_id) WHERE user_id = ANY ($1)',
    [userIds],
  );
  return new Set(rows.map(({ user_id }) => user_id));
}
