import { opaqueArray, type Database } from '../../db/database.ts';
import type { PublishedDocument } from '../policies/index.ts';
import { recordAgreements } from './ledger.ts';

export interface Agreeing {
  userId: string;
  /** Exactly those that the user was shown, whatever has been published since. */
  documents: Pick<PublishedDocument, 'policy_id' | 'version' | 'language' | 'sha256'>[];
  /** Where they agreed, such as `consent_page`. */
  method: string;
  /** The language for their notices from now on, unless they have picked one. Left out if they gave no sign of one. */
  language?: string | undefined;
}

/** Commits a user's own agreements, all or none. Answers false, recording nothing, if Herald has no such account. */
export async function agree(db: Database, agreeing: Agreeing, now: Date): Promise<boolean> {
  return (await commit(db, [agreeing], now, '')).has(agreeing.userId);
}

/**
 * Commits the agreements of many users at once, and says of each whether it was recorded. It waits for no
 * account, so one that is locked or unknown, and a user's second form, are left for `agree`.
 */
export async function agreeTogether(db: Database, batch: Agreeing[], now: Date): Promise<boolean[]> {
  const firsts = new Map(batch.toReversed().map((agreeing) => [agreeing.userId, agreeing]));
  const recorded = await commit(db, [...firsts.values()], now, 'SKIP LOCKED');
  return batch.map((agreeing) => recorded.has(agreeing.userId) && firsts.get(agreeing.userId) === agreeing);
}

function commit(
  db: Database,
  batch: Agreeing[],
  now: Date,
  ifLocked: '' | 'SKIP LOCKED',
): Promise<Set<string>> {
  return db.transaction(async (sql) => {
    // A double click sends two requests at once, and without the lock neither would see the other's entries.
    const accounts = await sql.query<{ user_id: string }>(
      `WITH locked AS MATERIALIZED (
         SELECT a.user_id, n.language
         FROM unnest(${opaqueArray(1, 'text')}, ${opaqueArray(2, 'text')}) AS n (user_id, language),
           LATERAL (SELECT user_id FROM accounts WHERE user_id = n.user_id FOR NO KEY UPDATE ${ifLocked}) a
       ), chosen AS (
         UPDATE accounts a SET chosen_language = l.language FROM locked l
         WHERE a.user_id = l.user_id AND l.language IS NOT NULL AND a.chosen_language IS DISTINCT FROM l.language
           AND NOT a.language_picked
       )
       SELECT user_id FROM locked`,
      [batch.map(({ userId }) => userId), batch.map(({ language }) => language ?? null)],
      { prepare: true },
    );
    const locked = new Set(accounts.map(({ user_id }) => user_id));
    const agreements = batch
      .filter(({ userId }) => locked.has(userId))
      .flatMap(({ userId, documents, method }) =>
        documents.map((document) => ({
          user_id: userId,
          policy_id: document.policy_id,
          version: document.version,
          language: document.language,
          document_sha256: document.sha256,
          method,
        })),
      );
    await recordAgreements(sql, agreements, now);
    return locked;
  });
}
