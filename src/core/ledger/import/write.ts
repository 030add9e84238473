import { setImmediate as letOthersRun } from 'node:timers/promises';
import {
  idsOf,
  inBatches,
  lockAccounts,
  rehearse,
  withDates,
  writeInBulk,
  type BulkWriter,
  type SourceAccount,
} from '../../accounts/index.ts';
import type { Sql } from '../../../db/database.ts';
import { offerStanding } from '../../notices/index.ts';
import { addEntries, timeOf } from '../entries.ts';
import type { FileEntry } from './rows.ts';
import type { ProofParts } from '../on-behalf.ts';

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

/** One user's rows affect only each other, so with them in one piece, a dry run can undo each piece and be exact. */
interface UserEntries {
  user_id: string;
  entries: FileEntry[];
  /** For a user who was new to Herald when the file was checked. */
  account?: SourceAccount | undefined;
}

interface Details {
  actor: string;
  isExport: boolean;
  /** In milliseconds since 1970. */
  importedAt: number;
}

/** Adds the rows to the ledger, all or none. */
export async function writeImport(
  parts: ProofParts,
  { rows, newAccounts, isExport, now }: CheckedFile,
  { actor, dry_run }: { actor: string; dry_run?: boolean },
): Promise<Written> {
  const { db } = parts;
  const users = await byUser(rows, newAccounts);
  const writer = consentImportWriter(parts);
  const details = { actor, isExport, importedAt: now.getTime() };
  const still_agreed: string[] = [];
  async function noteStillAgreed(sql: Sql, piece: UserEntries[]): Promise<void> {
    const withdrawing = piece.filter(({ entries }) => entries.some(({ action }) => action === 'withdraw'));
    if (withdrawing.length > 0) still_agreed.push(...(await stillAgreed(sql, idsOf(withdrawing), now)));
  }
  const { agreements = 0, withdrawals = 0 } = dry_run
    ? await rehearse(db, writer, users, details, noteStillAgreed)
    : await writeInBulk(db, writer, users, details);
  if (!dry_run) for (const batch of inBatches(users)) await noteStillAgreed(db, batch);
  parts.wake();
  return { agreements, withdrawals, still_agreed };
}

export function consentImportWriter({
  mirror,
  kinds,
}: Pick<ProofParts, 'mirror' | 'kinds'>): BulkWriter<UserEntries, Details> {
  return {
    kind: 'consent import',
    async write(sql, piece, details) {
      // The page passes over locked accounts when it commits many agreements at once, so only these users wait.
      const known = await lockAccounts(sql, idsOf(piece));
      const added = await addToLedger(
        sql,
        piece.flatMap(({ entries }) => entries),
        details,
      );
      // After the entries, so that nobody is asked for what the file says they accepted.
      const accounts = piece.flatMap(({ user_id, account }) =>
        account && !known.has(user_id) ? withDates(account) : [],
      );
      if (accounts.length > 0) await mirror.storeWithin(sql, accounts);
      const withdrawn = idsOf(added.filter(({ action }) => action === 'withdraw'));
      if (withdrawn.length > 0) await offerStanding(sql, kinds, withdrawn);
      return { agreements: added.length - withdrawn.length, withdrawals: withdrawn.length };
    },
  };
}

async function byUser(rows: FileEntry[], newAccounts: SourceAccount[]): Promise<UserEntries[]> {
  const accounts = new Map(newAccounts.map((account) => [account.user_id, account]));
  const users = new Map<string, UserEntries>();
  for (const batch of inBatches(rows)) {
    for (const entry of batch) {
      const { user_id } = entry;
      const user = users.get(user_id);
      if (user) user.entries.push(entry);
      else users.set(user_id, { user_id, entries: [entry], account: accounts.get(user_id) });
    }
    await letOthersRun();
  }
  return [...users.values()];
}

async function addToLedger(
  sql: Sql,
  entries: FileEntry[],
  { actor, isExport, importedAt }: Details,
): ReturnType<typeof addEntries> {
  const origin = { method: 'import', actor, imported: true, now: new Date(importedAt) };
  const time = (entry: FileEntry): number => (isExport ? 0 : (timeOf(entry, origin.now) ?? 0));
  entries.sort((left, right) => time(left) - time(right) || left.order - right.order);
  // Those with no time go in a second statement, which sees the file's own withdrawals and is held back by them.
  const dated = await addEntries(
    sql,
    entries.filter(({ first }) => first !== undefined),
    origin,
  );
  return dated.concat(
    await addEntries(
      sql,
      entries.filter(({ first }) => first === undefined),
      origin,
    ),
  );
}

async function stillAgreed(sql: Sql, userIds: string[], importedAt: Date): Promise<string[]> {
  const rows = await sql.query<{ user_id: string }>(
    // OFFSET 0 keeps the check per user; as a join it could read the whole ledger for every piece.
    `SELECT id AS user_id FROM unnest($1::text[]) n (id) WHERE EXISTS (
       SELECT FROM agreements g JOIN ledger w USING (user_id, policy_id, version)
       WHERE user_id = n.id AND w.action = 'withdraw' AND w.recorded_at = $2
         AND g.happened_at = g.recorded_at AND g.document_sha256 IS NULL AND g.id < w.id OFFSET 0)`,
    [userIds, importedAt],
  );
  return idsOf(rows);
}
