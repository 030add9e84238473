import { queryOne, type Sql } from '../../db/database.ts';
import { networkOf } from '../../http/client-address.ts';
import { later } from '../../runtime/clock.ts';
import type { Keys } from '../../http/keys.ts';

const WINDOW_MS = 15 * 60_000;
// One address cannot reach the last of these, so one stranger cannot lock anyone out.
const LIMITS = { address: 60, nameAtAddress: 8, name: 40 };

interface Attempt {
  address: string;
  /** The login type. Each has its own counts by name. */
  type: string;
  /** As typed, whether or not there is such an account. */
  name?: string | undefined;
  /** That account has signed in from this browser before. */
  known?: boolean;
}

/**
 * Counts an attempt before it is checked, so that parallel ones cannot slip past. Returns the seconds to wait
 * if it is one too many, and otherwise a function that takes it off the counts again.
 */
export async function countAttempt(
  sql: Sql,
  keys: Keys,
  { address, type, name, known }: Attempt,
  now: Date,
): Promise<number | (() => Promise<void>)> {
  const network = networkOf(address);
  const counts = new Map([[keys.mark('tries', network), LIMITS.address]]);
  if (name) counts.set(keys.mark('tries', type, name.toLowerCase(), network), LIMITS.nameAtAddress);
  if (name && !known) counts.set(keys.mark('tries', type, name.toLowerCase()), LIMITS.name);

  // In turn: an attempt that is refused for its address must not count against the name.
  for (const [key, limit] of counts) {
    const { count, expires_at } = await queryOne<{ count: number; expires_at: Date }>(
      sql,
      `INSERT INTO signin_attempts AS a VALUES ($1, 1, $3) ON CONFLICT (key) DO UPDATE SET
         count = CASE WHEN a.expires_at > $2 THEN a.count + 1 ELSE 1 END,
         expires_at = CASE WHEN a.expires_at > $2 THEN a.expires_at ELSE $3 END
       RETURNING count, expires_at`,
      [key, now, later(now, WINDOW_MS)],
    );
    // Never more than one window, even if an attempt that began just after this one opened it.
    if (count > limit) return Math.ceil(Math.min(expires_at.getTime() - now.getTime(), WINDOW_MS) / 1000);
  }
  return async () => {
    for (const key of counts.keys())
      await sql.query('UPDATE signin_attempts SET count = count - 1 WHERE key = $1 AND count > 0', [key]);
  };
}
