import { randomBytes } from 'node:crypto';
import { DAY_MS } from '../../runtime/clock.ts';
import { queryOne, type Database, type Sql } from '../../db/database.ts';
import { keepSetting, writeSetting } from '../../db/settings.ts';

const SETTING = 'identity.pepper';
const LIFETIME_MS = 7 * DAY_MS;

/** In SQL: the pepper. */
export const PEPPER = `SELECT value ->> 'pepper' AS pepper FROM settings WHERE name = '${SETTING}'`;

function fresh(now: Date): { pepper: string; made_at: number } {
  return { pepper: randomBytes(16).toString('hex'), made_at: now.getTime() };
}

/** Makes the first pepper, and replaces one that is a week old, together with every hash. */
export async function renewPepper(db: Database, now: Date): Promise<void> {
  const next = fresh(now);
  await db.transaction(async (sql) => {
    // This locks the row, which a binding waits for, so that none is hashed with the old pepper and missed.
    const { made_at } = await keepSetting(sql, SETTING, next);
    if (now.getTime() - made_at < LIFETIME_MS) return;
    await writeSetting(sql, SETTING, next);
    await sql.query('UPDATE associations SET lookup_hash = lookup_hash(address, medium, $1)', [next.pepper]);
  });
}

/** With `hold`, it stays the pepper until the transaction ends. */
export async function readPepper(sql: Sql, { hold = false } = {}): Promise<string> {
  return (await queryOne<{ pepper: string }>(sql, `${PEPPER} ${hold ? 'FOR SHARE' : ''}`)).pepper;
}
