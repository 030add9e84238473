import { withAudiencesLocked } from '../accounts/index.ts';
import type { Config } from '../../config/load.ts';
import type { Database } from '../../db/database.ts';
import { HeraldError, messageOf } from '../../runtime/errors.ts';
import { parseMessage, type Message } from './message.ts';

export function readWelcome(config: Config): Message | undefined {
  const { welcome } = config.server_notices;
  try {
    return welcome && parseMessage(welcome);
  } catch (cause) {
    throw new HeraldError(`${config.locate(['server_notices', 'welcome'])}: ${messageOf(cause)}`, { cause });
  }
}

/** There is only ever one welcome notice, so new wording welcomes nobody twice. Accounts made while it is configured get it. */
export async function applyWelcome(db: Database, message: Message | undefined, now: Date): Promise<void> {
  await withAudiencesLocked(db, async (sql) => {
    if (!message) {
      await sql.query(
        `UPDATE notices SET state = 'cancelled', standing = false, moving = true WHERE kind = 'welcome' AND standing`,
      );
      return;
    }
    await sql.query(
      `INSERT INTO notices AS n (kind, message, audience, pattern, standing, starts_at, created_at)
       VALUES ('welcome', $1::text::json, 'new accounts', '%', true, $2, $2)
       ON CONFLICT (kind) WHERE kind = 'welcome' DO UPDATE SET
         message = excluded.message, revision = n.revision + 1, standing = true,
         state = CASE WHEN n.standing THEN n.state ELSE 'active' END,
         starts_at = CASE WHEN n.standing THEN n.starts_at ELSE excluded.starts_at END`,
      [JSON.stringify(message), now],
    );
  });
}
