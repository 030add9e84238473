import { LOCKS, type Database, type Sql } from '../db/database.ts';
import { HeraldError, messageOf } from '../errors.ts';
import { requireLocalUserId } from '../matrix/user-id.ts';
import type { Account, AccountSource, SourceAccount } from './source.ts';
import { changedAccounts, readAccounts, writeAccounts } from './store.ts';

const LEAVE_ALONE_AFTER_FAILURE_MS = 3000;

export interface MirrorParts {
  db: Database;
  source: AccountSource;
  serverName: string;
  noticesUserId: string;
  /** Runs in the transaction that stores these accounts, so a crash cannot part an account from its effects. */
  onChange: (sql: Sql, accounts: SourceAccount[]) => Promise<void>;
  afterChange: () => void;
}

export interface Refreshed {
  accounts: Map<string, Account>;
  /** Known to Herald, but not in the source's answer just now. */
  unlisted: Set<string>;
  /** Why the source could not be read; the accounts are then as last seen. */
  problem?: string;
}

/** Herald's copy of who has an account. */
export class AccountMirror {
  private failure: { problem: string; until: number } | undefined;

  constructor(private readonly parts: MirrorParts) {}

  /** Stores what a source said, and answers how many accounts were new or different. */
  async store(found: SourceAccount[]): Promise<number> {
    const { db, noticesUserId, onChange, afterChange } = this.parts;
    const changed = await changedAccounts(
      db,
      found.filter(({ user_id }) => user_id !== noticesUserId),
    );
    if (changed.length === 0) return 0;
    await db.transaction(async (sql) => {
      await lockAudiences(sql);
      await writeAccounts(sql, changed);
      await onChange(sql, changed);
    });
    afterChange();
    return changed.length;
  }

  /** Reads accounts from the source again, since a sweep of a large server takes a while to come round. */
  async refresh(userIds: string[]): Promise<Refreshed> {
    const { db, source } = this.parts;
    const found = source.lists || source.knowsDeactivation ? await this.lookUp(userIds) : undefined;
    const unlisted = new Set(Array.isArray(found) ? userIds : []);
    if (Array.isArray(found)) {
      await this.store(found);
      for (const { user_id } of found) unlisted.delete(user_id);
    }
    return {
      accounts: await readAccounts(db, userIds),
      unlisted,
      ...(typeof found === 'string' && { problem: found }),
    };
  }

  /** The accounts among these that exist, asking the source about any that are not yet known. */
  async find(userIds: string[]): Promise<Map<string, Account>> {
    const known = await readAccounts(this.parts.db, userIds);
    const missing = userIds.filter((userId) => !known.has(userId));
    if (missing.length === 0) return known;
    const found = await this.lookUp(missing);
    if (typeof found === 'string') {
      throw new HeraldError(`Cannot tell whether ${missing[0]} exists: ${found}`, { status: 503 });
    }
    await this.store(found);
    return readAccounts(this.parts.db, userIds);
  }

  /** The account that an admin means by a localpart or a full id. */
  async require(name: string): Promise<Account> {
    const userId = requireLocalUserId(name, this.parts.serverName);
    const account = (await this.find([userId])).get(userId);
    if (!account) throw new HeraldError(this.unknown(userId), { status: 404 });
    // It may have been reactivated since it was last read.
    return account.deactivated ? ((await this.refresh([userId])).accounts.get(userId) ?? account) : account;
  }

  unknown(userId: string): string {
    const { source, noticesUserId } = this.parts;
    if (userId === noticesUserId) return `${userId} is the notices user itself.`;
    const where = source.lists ? `in the account source (${source.name})` : 'on the homeserver';
    return `There is no account ${userId} ${where}. Check the spelling.`;
  }

  /** The accounts, or why the source failed. A source that hangs must not slow every delivery in turn. */
  private async lookUp(userIds: string[]): Promise<SourceAccount[] | string> {
    if (this.failure && performance.now() < this.failure.until) return this.failure.problem;
    try {
      return await this.parts.source.lookUp(userIds);
    } catch (error) {
      const problem = `the account source cannot be read: ${messageOf(error)}`;
      this.failure = { problem, until: performance.now() + LEAVE_ALONE_AFTER_FAILURE_MS };
      return problem;
    }
  }
}

/**
 * Held while accounts change and while a notice starts to stand. Each then sees all of the other's work,
 * so no account falls between the two, and no agreement is imported twice.
 */
export async function lockAudiences(sql: Sql): Promise<void> {
  await sql.query('SELECT pg_advisory_xact_lock($1)', [LOCKS.audiences]);
}
