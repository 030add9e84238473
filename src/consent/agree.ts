import { chooseLanguage } from '../accounts/store.ts';
import type { Database } from '../db/database.ts';
import type { PublishedDocument } from '../policies/published.ts';
import { recordAgreements } from './ledger.ts';

export interface Agreeing {
  userId: string;
  /** Exactly those that the user was shown, whatever has been published since. */
  documents: Pick<PublishedDocument, 'policy_id' | 'version' | 'language' | 'sha256'>[];
  /** Where they agreed, such as `consent_page`. */
  method: string;
  /** The language for their notices from now on. Left out if they gave no sign of one. */
  language?: string | undefined;
}

/** Commits a user's own agreements, all or none. Answers false, recording nothing, if Herald has no such account. */
export function agree(
  db: Database,
  { userId, documents, method, language }: Agreeing,
  now: Date,
): Promise<boolean> {
  return db.transaction(async (sql) => {
    // A double click sends two requests at once, and without the lock neither would see the other's entries.
    const [account] = await sql.query<{ chosen_language: string | null }>(
      'SELECT chosen_language FROM accounts WHERE user_id = $1 FOR NO KEY UPDATE',
      [userId],
    );
    if (!account) return false;
    if (language && language !== account.chosen_language) await chooseLanguage(sql, userId, language);
    const agreements = documents.map((document) => ({
      user_id: userId,
      policy_id: document.policy_id,
      version: document.version,
      language: document.language,
      document_sha256: document.sha256,
      method,
    }));
    await recordAgreements(sql, agreements, now);
    return true;
  });
}
