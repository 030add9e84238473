import { setImmediate as letOthersRun } from 'node:timers/promises';
import type { Sql } from '../../../db/database.ts';
import {
  dryRunInBulk,
  idsOf,
  inPieces,
  lockAccounts,
  withDates,
  writeInBulk,
  type BulkWriter,
  type SourceAccount,
} from '../../accounts/index.ts';
import { timeOf, type Origin } from '../ledger.ts';
import type { LedgerParts } from '../on-behalf.ts';
import type { FileEntry } from './rows.ts';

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

export interface Written {
  agreements: number;
  withdrawals: number;
  /** Users whose withdrawal is dated before Herald found an agreement that has no time, and so does not end it. */
  still_agreed: string[];
}

/** Adds checked rows to the ledger, all or none. */
export async function writeImport(
  parts: LedgerParts,
  rows: FileEntry[],
  newAccounts: SourceAccount[],
  details: Details,
  dryRun = false,
): Promise<Written> {
  const { db } = parts;
  const users = await byUser(db, rows, newAccounts);
  const writer = consentImportWriter(parts);
  const still_agreed: string[] = [];
  async function noteStillAgreed(sql: Sql, piece: UserEntries[]): Promise<void> {
    const withdrawing = piece.filter(({ entries }) => entries.some(({ action }) => action === 'withdraw'));
    if (withdrawing.length === 0) return;
    still_agreed.push(...(await stillAgreed(sql, idsOf(withdrawing), new Date(details.importedAt))));
  }
  const { agreements = 0, withdrawals = 0 } = dryRun
    ? await dryRunInBulk(db, writer, users, details, noteStillAgreed)
    : await writeInBulk(db, writer, users, details);
  if (!dryRun) for (const piece of inPieces(db, users)) await noteStillAgreed(db, piece);
  parts.wake();
  return { agreements, withdrawals, still_agreed };
}

export function consentImportWriter({ ledger, mirror }: LedgerParts): BulkWriter<UserEntries, Details> {
  return {
    kind: 'consent import',
    async write(sql, piece, { actor, isExport, importedAt }) {
      // The page passes over locked accounts when it commits many agreements at once, so only these users wait.
      const known = await lockAccounts(sql, idsOf(piece));
      const origin: Origin = { kind: 'file', method: 'import', actor, now: new Date(importedAt) };
      const time = (entry: FileEntry): number => (isExport ? 0 : (timeOf(entry, origin.now) ?? 0));
      const entries = piece.flatMap((user) => user.entries);
      entries.sort((left, right) => time(left) - time(right) || left.order - right.order);
      // Those with no time go last, so that the file's own withdrawals hold them back.
      const dated = entries.filter(({ first }) => first !== undefined);
      const undated = entries.filter(({ first }) => first === undefined);
      const added = await ledger.add(sql, origin, dated, undated);
      // After the entries, so that nobody is asked for what the file says they accepted.
      const accounts = piece.flatMap(({ user_id, account }) =>
        account && !known.has(user_id) ? withDates(account) : [],
      );
      await mirror.storeWithin(sql, accounts);
      const withdrawals = added.filter(({ action }) => action === 'withdraw').length;
      return { agreements: added.length - withdrawals, withdrawals };
    },
  };
}

async function byUser(db: Sql, rows: FileEntry[], newAccounts: SourceAccount[]): Promise<UserEntries[]> {
  const accounts = new Map(newAccounts.map((account) => [account.user_id, account]));
  const users = new Map<string, UserEntries>();
  for (const piece of inPieces(db, rows)) {
    for (const entry of piece) {
      const { user_id } = entry;
      const user = users.get(user_id);
      if (user) user.entries.push(entry);
      else users.set(user_id, { user_id, entries: [entry], account: accounts.get(user_id) });
    }
    await letOthersRun();
  }
  return [...users.values()];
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
