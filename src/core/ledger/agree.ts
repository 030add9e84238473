import type { Database } from '../../db/database.ts';
import type { Clock } from '../../runtime/clock.ts';
import { lockAndLearnLanguages } from '../accounts/index.ts';
import type { PublishedDocument } from '../policies/index.ts';
import type { Ledger, NewEntry } from './ledger.ts';

export interface AgreeParts {
  db: Database;
  ledger: Ledger;
  clock: Clock;
}

export interface NewAgreement {
  userId: string;
  /** Exactly those that the user was shown, whatever has been published since. */
  documents: Pick<PublishedDocument, 'policy_id' | 'version' | 'language' | 'sha256'>[];
  /** Where they agreed, such as `consent_page`. */
  method: string;
  /** The language for their notices from now on, unless they have picked one. Left out if they gave no sign of one. */
  language?: string | undefined;
}

/** Commits a user's own agreement to each document, all or none. Returns false if Herald has no such account. */
export async function agree(parts: AgreeParts, agreement: NewAgreement): Promise<boolean> {
  return (await commit(parts, [agreement], 'wait')).has(agreement.userId);
}

/**
 * Commits the agreements of many users at once, and returns for each whether it was recorded. It waits for no
 * account, so one that is locked or unknown, and a user's second form, are left for `agree`.
 */
export async function agreeTogether(parts: AgreeParts, batch: NewAgreement[]): Promise<boolean[]> {
  const firsts = new Map(batch.toReversed().map((agreement) => [agreement.userId, agreement]));
  const recorded = await commit(parts, [...firsts.values()], 'skip');
  return batch.map(
    (agreement) => recorded.has(agreement.userId) && firsts.get(agreement.userId) === agreement,
  );
}

function commit(
  { db, ledger, clock }: AgreeParts,
  batch: NewAgreement[],
  ifLocked: 'wait' | 'skip',
): Promise<Set<string>> {
  return db.transaction(async (sql) => {
    // A double click sends two requests at once, and without the lock neither would see the other's entries.
    const locked = await lockAndLearnLanguages(sql, batch, ifLocked);
    const entries = batch.filter(({ userId }) => locked.has(userId)).flatMap(entriesFor);
    await ledger.add(sql, { kind: 'user', now: clock() }, entries);
    return locked;
  });
}

function entriesFor({ userId, documents, method }: NewAgreement): NewEntry[] {
  return documents.map(({ policy_id, version, language, sha256 }) => ({
    user_id: userId,
    policy_id,
    action: 'accept',
    version,
    language,
    document_sha256: sha256,
    method,
  }));
}
