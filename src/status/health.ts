import type { Sql } from '../db/database.ts';
import type { Trouble } from '../db/embedded/turns.ts';
import { messageOf } from '../errors.ts';

type Checked = Sql & { trouble?(): Trouble | undefined };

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

export async function readHealth(db: Checked, problems: Problems): Promise<Health> {
  const trouble = await databaseTrouble(db);
  const parts = {
    database: trouble?.reason ?? 'ok',
    homeserver: problems.homeserver ?? 'ok',
    account_source: problems.accountSource ?? 'ok',
  };
  if (trouble?.working === false || problems.homeserver) return { status: 'unavailable', parts };
  return { status: trouble || problems.accountSource ? 'degraded' : 'ok', parts };
}

async function databaseTrouble(db: Checked): Promise<Trouble | undefined> {
  // A query would wait for the embedded database's one connection, behind the very work that it should report.
  if (db.trouble) return db.trouble();
  return db.query('SELECT').then(
    () => undefined,
    (error: unknown) => ({ reason: messageOf(error), working: false }),
  );
}
