import { queryOne, type Database } from '../../../db/database.ts';
import { codeOf } from '../../../runtime/errors.ts';
import type { AccountSource, Activity, Slice, SourceAccount } from '../source.ts';
import { unservedAmong, unservedIn } from '../unserved.ts';
import { accountsFromRows, activityFromRows, type Row } from './row.ts';
import { deniedGrants, readAccess, SYNAPSE_GRANTS, type Access, type GrantName } from './synapse-grants.ts';

export { grantStatement, SYNAPSE_GRANTS } from './synapse-grants.ts';

const RECHECK_DENIED_MS = 60_000;
const PERMISSION_DENIED = '42501';

/** Reads Synapse's tables by their indexes alone: `users.name`, `users.creation_ts` and `user_ips.last_seen`. */
export class SynapseDatabaseSource implements AccountSource {
  readonly name = 'synapse_database';
  readonly sliceSize = 1000;
  readonly lists = true;
  private known: { access: Access; until: number } | undefined;

  constructor(
    private readonly db: Database,
    private readonly serverName: string,
    private readonly noticesUserId: string,
  ) {}

  async newest(since: Date, limit: number): Promise<SourceAccount[]> {
    const seconds = Math.floor(since.getTime() / 1000);
    const rows = await this.read('creation_ts >= $1 ORDER BY creation_ts DESC LIMIT $2', [seconds, limit]);
    return this.accounts(rows);
  }

  async slice(after: string | undefined, limit: number): Promise<Slice> {
    // Synapse may have been upgraded since the last sweep.
    if (after === undefined) this.known = undefined;
    const rows = await this.read('name > $1 ORDER BY name LIMIT $2', [after ?? '', limit]);
    const names = rows.map(({ user_id }) => String(user_id));
    return {
      accounts: this.accounts(rows),
      unserved: unservedAmong(names, this.serverName),
      next: rows.length < limit ? null : (names.at(-1) ?? null),
    };
  }

  unserved(): Promise<string[]> {
    return unservedIn(this.db, '(SELECT name AS user_id FROM users) q', this.serverName);
  }

  async lookUp(userIds: string[]): Promise<SourceAccount[]> {
    return this.accounts(await this.read('name = ANY ($1)', [userIds]));
  }

  async activeSince(since: Date, limit: number): Promise<Activity[]> {
    const query = `SELECT user_id, last_seen AS last_seen_ts FROM user_ips
      WHERE last_seen >= $1 ORDER BY last_seen DESC LIMIT $2`;
    const rows = await this.asAllowed(async ({ user_ips }) =>
      user_ips === 'granted' ? this.db.query(query, [since.getTime(), limit]) : [],
    );
    return activityFromRows(rows, this.serverName);
  }

  close(): Promise<void> {
    return this.db.close();
  }

  /** What this role may read. A grant counts without a restart. */
  async access(): Promise<Access> {
    if (this.known && performance.now() < this.known.until) return this.known.access;
    const access = await readAccess(this.db);
    const until = deniedGrants(access).length > 0 ? performance.now() + RECHECK_DENIED_MS : Infinity;
    this.known = { access, until };
    return access;
  }

  /** The role's name, quoted for SQL. */
  async role(): Promise<string> {
    return (await queryOne<{ role: string }>(this.db, 'SELECT quote_ident(current_user) AS role')).role;
  }

  private accounts(rows: Row[]): SourceAccount[] {
    return accountsFromRows(rows, this.serverName);
  }

  private read(condition: string, values: unknown[]): Promise<Row[]> {
    const from = `users u, (SELECT $${values.length + 1}::text AS notices_user) herald`;
    return this.asAllowed((access) =>
      this.db.query(`SELECT ${selectList(access)} FROM ${from} WHERE ${condition}`, [
        ...values,
        this.noticesUserId,
      ]),
    );
  }

  /** Runs a query that keeps to what the role may read, and once more if a grant has been taken away meanwhile. */
  private async asAllowed(query: (access: Access) => Promise<Row[]>): Promise<Row[]> {
    try {
      return await query(await this.access());
    } catch (error) {
      this.known = undefined;
      if (codeOf(error) !== PERMISSION_DENIED) throw error;
      return query(await this.access());
    }
  }
}

function selectList(access: Access): string {
  const given = (grant: GrantName, value: string): string => (access[grant] === 'granted' ? value : 'NULL');
  const from = (table: GrantName, value: string, condition: string): string =>
    given(table, `(SELECT ${value} FROM ${table} WHERE ${condition})`);
  // Signing out deletes the device, and `user_ips` is pruned after a month, so it takes both.
  const lastSeen = (['devices', 'user_ips'] as const).map((table) =>
    from(table, 'max(last_seen)', 'user_id = u.name'),
  );
  const email = "user_id = u.name AND medium = 'email' ORDER BY validated_at DESC, address LIMIT 1";
  const ignoring = 'ignorer_user_id = u.name AND ignored_user_id = notices_user';
  return `name AS user_id, ${SYNAPSE_GRANTS.users.columns.slice(1).join(', ')},
    ${given('locked', 'locked')} AS locked, ${given('suspended', 'suspended')} AS suspended,
    ${given('ignored_users', `EXISTS (SELECT FROM ignored_users WHERE ${ignoring})`)} AS ignores_notices,
    ${from('profiles', 'displayname', 'full_user_id = u.name')} AS display_name,
    coalesce(${lastSeen.join(', ')}) AS last_seen_ts,
    ${from('user_threepids', 'address', email)} AS email`;
}
