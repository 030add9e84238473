import { lockAudiences } from '../../accounts/mirror.ts';
import { inBatches } from '../../accounts/named-in-file.ts';
import type { SourceAccount } from '../../accounts/source.ts';
import type { Sql } from '../../db/database.ts';
import { offerStanding } from '../../notices/queueing.ts';
import { addEntries, timeOf } from './entries.ts';
import type { FileEntry } from './import-rows.ts';
import type { ProofParts } from './on-behalf.ts';

/** A file whose rows have all been read and checked. */
export interface CheckedFile {
  rows: FileEntry[];
  newAccounts: SourceAccount[];
  isExport: boolean;
  now: Date;
}

export interface Written {
  agreements: number;
  withdrawals: number;
  still_agreed: string[];
}

/** Ends the transaction of a dry run, which does all the work so that its counts are exact. */
class DryRun extends Error {}

/** Adds the rows to the ledger, all or none. */
export async function writeImport(
  parts: ProofParts,
  { rows, newAccounts, isExport, now }: CheckedFile,
  options: { actor: string; dry_run?: boolean },
): Promise<Written> {
  const { db } = parts;
  // Those with no time come last, so that the file's own withdrawals are there to hold them back.
  const time = (entry: FileEntry): number => timeOf(entry, now) ?? Number.MAX_SAFE_INTEGER;
  rows.sort((left, right) => (isExport ? 0 : time(left) - time(right)) || left.order - right.order);

  const added = { accept: 0, withdraw: 0 };
  const still_agreed: string[] = [];
  const origin = { method: 'import', actor: options.actor, imported: true, now };
  await db
    .transaction(async (sql) => {
      await lockAudiences(sql);
      const withdrawn: string[] = [];
      for (const batch of inBatches(rows)) {
        for (const { user_id, action } of await addEntries(sql, batch, origin)) {
          added[action]++;
          if (action === 'withdraw') withdrawn.push(user_id);
        }
      }
      for (const batch of inBatches(withdrawn)) still_agreed.push(...(await stillAgreed(sql, batch, now)));
      if (options.dry_run) throw new DryRun();
      // After the entries, so that nobody is asked for what the file says they accepted.
      for (const batch of inBatches(newAccounts)) await parts.mirror.storeWithin(sql, batch);
      for (const batch of inBatches(withdrawn)) await offerStanding(sql, parts.kinds, batch);
    })
    .catch((error: unknown) => {
      if (!(error instanceof DryRun)) throw error;
    });
  parts.wake();
  return { agreements: added.accept, withdrawals: added.withdraw, still_agreed };
}

async function stillAgreed(sql: Sql, userIds: string[], importedAt: Date): Promise<string[]> {
  const rows = await sql.query<{ user_id: string }>(
    `SELECT DISTINCT user_id FROM agreements g JOIN ledger w USING (user_id, policy_id, version)
     WHERE user_id = ANY ($1) AND w.action = 'withdraw' AND w.recorded_at = $2
       AND g.happened_at = g.recorded_at AND g.document_sha256 IS NULL AND g.id < w.id`,
    [userIds, importedAt],
  );
  return rows.map(({ user_id }) => user_id);
}
