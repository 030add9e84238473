import type { Database, Sql } from '../../db/database.ts';
import { piecesOf, rowsPerPiece } from '../../db/pieces.ts';
import type { Clock } from '../../runtime/clock.ts';
import { HeraldError, messageOf } from '../../runtime/errors.ts';
import { requireLocalUserId } from '../../matrix/user-id.ts';
import { erasedAmong, liftErasures } from './erasures.ts';
import type { Account, AccountSource, SourceAccount } from './source.ts';
import {
  changedAccounts,
  idsOf,
  readAccounts,
  withAudiencesLocked,
  writeAccounts,
  type AccountChanges,
} from './store.ts';

const REST_AFTER_FAILURE_MS = 3000;
const ACCOUNTS_PER_PIECE = 1000;

export interface MirrorParts {
  db: Database;
  source: AccountSource;
  serverName: string;
  noticesUserId: string;
  /** Runs in the transaction that stores these accounts, so a crash cannot part an account from its effects. */
  onChange: (sql: Sql, accounts: SourceAccount[], changes: AccountChanges) => Promise<void>;
  /** Runs before an erased person's rows are deleted. Returns how many it deleted itself, by table. */
  onErase: (sql: Sql, userId: string, mentions: string) => Promise<Record<string, number>>;
  /** Runs after a commit that changed accounts. */
  afterChange: () => void;
}

/** What the functions that work through the mirror share. */
export interface AccountParts extends Pick<MirrorParts, 'db' | 'source' | 'serverName'> {
  mirror: AccountMirror;
  clock: Clock;
  /** Says that there may be new notices to send. */
  wake: () => void;
}

export interface Refreshed {
  accounts: Map<string, Account>;
  /** Known to Herald, but not among those that the source has just returned. */
  unlisted: Set<string>;
  /** Why the source could not be read; the accounts are then as last seen. */
  problem?: string;
}

/** Herald's copy of who has an account. Only `storeWithin` adds an account or changes what a source says of it. */
export class AccountMirror {
  private failure: { problem: string; until: number } | undefined;

  constructor(readonly parts: MirrorParts) {}

  /** Stores what a source said, and returns how many accounts were new or different. */
  async store(found: SourceAccount[]): Promise<number> {
    const { db, afterChange } = this.parts;
    let count = 0;
    for (const piece of piecesOf(this.withoutSelf(found), rowsPerPiece(db, ACCOUNTS_PER_PIECE))) {
      const changed = await this.unlessErased(await changedAccounts(db, piece));
      if (changed.length === 0) continue;
      await withAudiencesLocked(db, (sql) => this.storeWithin(sql, changed));
      afterChange();
      count += changed.length;
    }
    return count;
  }

  /** Stores accounts in a transaction that holds `lockAudiences`. Erasing holds it too, so no erasure is missed. */
  async storeWithin(sql: Sql, found: SourceAccount[]): Promise<void> {
    const erased = await erasedAmong(sql, idsOf(found));
    const accounts = found.filter(({ user_id }) => !erased.has(user_id));
    if (accounts.length === 0) return;
    // While tables grow from nothing, the planner would read each of them whole for every piece.
    await sql.script('SET LOCAL enable_hashjoin = off; SET LOCAL enable_mergejoin = off');
    await this.parts.onChange(sql, accounts, await writeAccounts(sql, accounts));
  }

  /** What the source says about these users now. Stores nothing. */
  async ask(userIds: string[]): Promise<SourceAccount[]> {
    const { found, problem } = await this.lookUp(userIds);
    if (!problem) return this.withoutSelf(found);
    throw new HeraldError(`Cannot tell whether ${userIds[0]} exists: ${problem}`, { status: 503 });
  }

  /** Reads accounts from the source again, since a sweep of a large server takes a while to come round. */
  async refresh(userIds: string[]): Promise<Refreshed> {
    const { db, source } = this.parts;
    if (!source.lists && !source.knowsDeactivation)
      return { accounts: await readAccounts(db, userIds), unlisted: new Set() };
    const { found, problem } = await this.lookUp(userIds);
    await this.store(found);
    const unlisted = new Set(problem ? [] : userIds);
    for (const { user_id } of found) unlisted.delete(user_id);
    return { accounts: await readAccounts(db, userIds), unlisted, ...(problem && { problem }) };
  }

  /** The accounts among these that exist, asking the source about any that are not yet known. */
  async find(userIds: string[]): Promise<Map<string, Account>> {
    const known = await readAccounts(this.parts.db, userIds);
    const missing = userIds.filter((userId) => !known.has(userId));
    if (missing.length === 0) return known;
    await this.store(await this.ask(missing));
    return readAccounts(this.parts.db, userIds);
  }

  /** The account that an admin means by a localpart or a full id. */
  async require(name: string): Promise<Account> {
    const userId = requireLocalUserId(name, this.parts.serverName);
    const account = (await this.find([userId])).get(userId);
    if (!account) {
      const erased = (await erasedAmong(this.parts.db, [userId])).has(userId);
      throw new HeraldError(erased ? this.erased(userId) : this.unknown(userId), { status: 404 });
    }
    // It may have been reactivated since it was last read.
    return account.deactivated ? ((await this.refresh([userId])).accounts.get(userId) ?? account) : account;
  }

  /** The message for an account that does not exist. */
  unknown(userId: string): string {
    const { source, noticesUserId } = this.parts;
    if (userId === noticesUserId) return `${userId} is the notices user itself.`;
    const where = source.lists ? `in the account source (${source.name})` : 'on the homeserver';
    return `There is no account ${userId} ${where}. Check the spelling.`;
  }

  private erased(userId: string): string {
    const fix = this.parts.source.lists
      ? 'The account returns if it is reactivated.'
      : '`herald account import --include-erased` adds the account again.';
    return `${userId} was erased from Herald. ${fix}`;
  }

  private withoutSelf(accounts: SourceAccount[]): SourceAccount[] {
    return accounts.filter(({ user_id }) => user_id !== this.parts.noticesUserId);
  }

  /** Leaves out those who were erased, unless a source that lists accounts has them active again. */
  private async unlessErased(accounts: SourceAccount[]): Promise<SourceAccount[]> {
    const { db, source } = this.parts;
    const erased = await erasedAmong(db, idsOf(accounts));
    const active = accounts.filter(({ user_id, deactivated }) => erased.has(user_id) && !deactivated);
    // Asked again, because this slice may have been read before the account was deactivated.
    const again = source.lists && active.length > 0 ? (await this.lookUp(idsOf(active))).found : [];
    const back = idsOf(again.filter(({ deactivated }) => !deactivated));
    if (back.length > 0) await liftErasures(db, back);
    return accounts.filter(({ user_id }) => !erased.has(user_id) || back.includes(user_id));
  }

  /** The accounts, or why the source failed. A source that hangs must not slow every delivery in turn. */
  private async lookUp(userIds: string[]): Promise<{ found: SourceAccount[]; problem?: string }> {
    if (this.failure && performance.now() < this.failure.until)
      return { found: [], problem: this.failure.problem };
    try {
      return { found: await this.parts.source.lookUp(userIds) };
    } catch (error) {
      const problem = `the account source cannot be read: ${messageOf(error)}`;
      this.failure = { problem, until: performance.now() + REST_AFTER_FAILURE_MS };
      return { found: [], problem };
    }
  }
}
