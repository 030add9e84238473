import type { Sql } from '../db/database.ts';
import { messageOf } from '../errors.ts';

export interface Health {
  /** `degraded` means that notices go out, but new accounts and agreements are not being noticed. */
  status: 'ok' | 'degraded' | 'unavailable';
  /** Each is 'ok', or says what is wrong. */
  parts: { database: string; homeserver: string; account_source: string };
}

export interface Problems {
  homeserver: string | undefined;
  accountSource: string | undefined;
}

export async function readHealth(db: Sql, problems: Problems): Promise<Health> {
  const parts = {
    database: await db.query('SELECT').then(() => 'ok', messageOf),
    homeserver: problems.homeserver ?? 'ok',
    account_source: problems.accountSource ?? 'ok',
  };
  if (parts.database !== 'ok' || problems.homeserver) return { status: 'unavailable', parts };
  return { status: problems.accountSource ? 'degraded' : 'ok', parts };
}
