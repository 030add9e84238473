import { setTimeout as sleep } from 'node:timers/promises';
import type { Database } from '../../db/database.ts';
import { messageOf } from '../../runtime/errors.ts';

// Sooner than a query to a silent server fails, and than most probes give up.
const REPLY_WITHIN_MS = 4000;
const SILENT = { reason: 'the database server did not respond in time', working: false };

export interface Health {
  /** `degraded`: new accounts and agreements are not being noticed, or long work is delaying the database. */
  status: 'ok' | 'degraded' | 'unavailable';
  /** Each is 'ok', or says what is wrong. */
  parts: { database: string; homeserver: string; account_source: string };
}

export interface Problems {
  homeserver: string | undefined;
  accountSource: string | undefined;
}

export async function readHealth(db: Database, problems: Problems): Promise<Health> {
  const trouble = await databaseTrouble(db);
  const parts = {
    database: trouble?.reason ?? 'ok',
    homeserver: problems.homeserver ?? 'ok',
    account_source: problems.accountSource ?? 'ok',
  };
  if (trouble?.working === false || problems.homeserver) return { status: 'unavailable', parts };
  return { status: trouble || problems.accountSource ? 'degraded' : 'ok', parts };
}

async function databaseTrouble(db: Database): Promise<{ reason: string; working: boolean } | undefined> {
  // A query would wait for the embedded database's one connection, behind the very work that it should report.
  if (db.trouble) return db.trouble();
  const asked = db.query('SELECT').then(
    () => undefined,
    (error: unknown) => ({ reason: messageOf(error), working: false }),
  );
  return Promise.race([asked, sleep(REPLY_WITHIN_MS, SILENT, { ref: false })]);
}
