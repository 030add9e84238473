// A consent request is a row of `asks`: the last time that an account was asked, and what has followed.
import type { Sql } from '../../db/database.ts';

/** For accounts that are active again. Their requests were closed while they could not be reminded. */
export async function reopenRequests(sql: Sql, userIds: string[]): Promise<void> {
  await sql.query('UPDATE asks SET open = true WHERE user_id = ANY ($1)', [userIds]);
}

/** For people who have just agreed to something themselves. They are thanked if nothing else is outstanding. */
export async function noteAgreed(sql: Sql, userIds: string[]): Promise<void> {
  await sql.query('UPDATE asks SET answered = true WHERE user_id = ANY ($1) AND open', [userIds]);
}
