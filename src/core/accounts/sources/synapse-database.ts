import { queryOne, type Database } from '../../../db/database.ts';
import { codeOf } from '../../../runtime/errors.ts';
import type { AccountSource, Activity, Skimmed, Slice, SourceAccount } from '../source.ts';
import { unservedAmong, unservedIn } from '../unserved.ts';
import { accountsFromRows, activityFromRows, type Row } from './row.ts';
import { readAccess, SYNAPSE_GRANTS, type Access, type GrantName } from './synapse-grants.ts';

const RECHECK_ACCESS_MS = 60_000;
const PERMISSION_DENIED = '42501';
const SLICE = 'name > $2 ORDER BY name LIMIT $3';
// Of the whole row `u` that `usersWhere` gives.
const DIGEST = 'hashtextextended(u::text, 0)::text';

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
    // Names first: most polls find none, and the full query takes longer to plan than this one takes to run.
    const rows = await this.db.query<{ name: string }>(
      'SELECT name FROM users WHERE creation_ts >= $1 ORDER BY creation_ts DESC LIMIT $2',
      [Math.floor(since.getTime() / 1000), limit],
    );
    return rows.length > 0 ? this.lookUp(rows.map(({ name }) => name)) : [];
  }

  async slice(after: string | undefined, limit: number): Promise<Slice> {
    // Each sweep starts with a fresh look at the grants.
    if (after === undefined) this.known = undefined;
    const rows = await this.read(SLICE, [after ?? '', limit]);
    const names = rows.map(({ user_id }) => String(user_id));
    return {
      accounts: this.accounts(rows),
      unserved: unservedAmong(names, this.serverName),
      next: rows.length < limit ? null : (names.at(-1) ?? null),
    };
  }

  async skim(after: string | undefined, limit: number): Promise<Skimmed> {
    if (after === undefined) this.known = undefined;
    const [row] = await this.asAllowed((access) =>
      this.db.query<Skimmed>(
        `SELECT coalesce(json_object_agg(user_id, ${DIGEST}), '{}') AS digests,
           CASE WHEN count(*) = $3 THEN max(user_id) END AS next
         FROM (${usersWhere(SLICE, access)}) u`,
        [this.noticesUserId, after ?? '', limit],
      ),
    );
    return row!;
  }

  unserved(): Promise<string[]> {
    return unservedIn(this.db, '(SELECT name AS user_id FROM users) q', this.serverName);
  }

  async lookUp(userIds: string[]): Promise<SourceAccount[]> {
    return this.accounts(await this.read('name = ANY ($2)', [userIds]));
  }

  async activeSince(since: Date, limit: number): Promise<Activity[]> {
    const query = `SELECT user_id, last_seen AS last_seen_ts FROM user_ips
      WHERE last_seen >= $1 ORDER BY last_seen DESC LIMIT $2`;
    const rows = await this.asAllowed(async ({ user_ips }) =>
      user_ips === 'granted' ? this.db.query<Row>(query, [since.getTime(), limit]) : [],
    );
    return activityFromRows(rows, this.serverName);
  }

  close(): Promise<void> {
    return this.db.close();
  }

  /** What this role may read. A grant, or an upgrade of Synapse, counts without a restart. */
  async access(): Promise<Access> {
    if (this.known && performance.now() < this.known.until) return this.known.access;
    const access = await readAccess(this.db);
    this.known = { access, until: performance.now() + RECHECK_ACCESS_MS };
    return access;
  }

  /** The role's name, quoted for SQL. */
  async role(): Promise<string> {
    return (await queryOne<{ role: string }>(this.db, 'SELECT quote_ident(current_user) AS role')).role;
  }

  private accounts(rows: Row[]): SourceAccount[] {
    const digests = new Map(rows.map(({ user_id, digest }) => [user_id, String(digest)]));
    const accounts = accountsFromRows(rows, this.serverName);
    for (const account of accounts) account.digest = digests.get(account.user_id);
    return accounts;
  }

  /** In `condition`, the values start at `$2`. */
  private read(condition: string, values: unknown[]): Promise<Row[]> {
    return this.asAllowed((access) => {
      // Signing out deletes the device, and `user_ips` is pruned after a month, so it takes both.
      const query = `SELECT u.*, ${DIGEST} AS digest,
          coalesce(${lastSeenIn('devices', 'u.user_id', access)}, u.seen_lately) AS last_seen_ts
        FROM (${usersWhere(condition, access)}) u`;
      return this.db.query(query, [this.noticesUserId, ...values]);
    });
  }

  /** Runs a query that keeps to what the role may read, and once more if a grant has been taken away meanwhile. */
  private async asAllowed<Found = Row>(query: (access: Access) => Promise<Found[]>): Promise<Found[]> {
    try {
      return await query(await this.access());
    } catch (error) {
      this.known = undefined;
      if (codeOf(error) !== PERMISSION_DENIED) throw error;
      return query(await this.access());
    }
  }
}

/** In SQL: all that Herald reads of some users, except their devices. `$1` is the notices user. */
function usersWhere(condition: string, access: Access): string {
  const given = (grant: GrantName, value: string): string => (access[grant] === 'granted' ? value : 'NULL');
  const ignoring =
    'SELECT FROM ignored_users WHERE ignorer_user_id = name AND ignored_user_id = notices_user';
  const email = `SELECT address FROM user_threepids
    WHERE user_id = name AND medium = 'email' ORDER BY validated_at DESC, address LIMIT 1`;
  // Whatever changes a device's time is in `user_ips` too, whose index is much cheaper to read.
  const activity = access.user_ips === 'granted' ? 'user_ips' : 'devices';
  // With `has_devices`, a new grant on that table changes every digest. OFFSET 0 keeps each subquery from being run
  // a second time for the digest.
  return `SELECT name AS user_id, ${SYNAPSE_GRANTS.users.columns.slice(1).join(', ')},
      ${given('locked', 'locked')} AS locked, ${given('suspended', 'suspended')} AS suspended,
      ${given('ignored_users', `EXISTS (${ignoring})`)} AS ignores_notices,
      ${given('profiles', '(SELECT displayname FROM profiles WHERE full_user_id = name)')} AS display_name,
      ${given('user_threepids', `(${email})`)} AS email,
      ${lastSeenIn(activity, 'name', access)} AS seen_lately,
      ${access.devices === 'granted'} AS has_devices
    FROM users, (SELECT $1::text AS notices_user) herald WHERE ${condition} OFFSET 0`;
}

function lastSeenIn(table: 'devices' | 'user_ips', user: string, access: Access): string {
  return access[table] === 'granted'
    ? `(SELECT max(last_seen) FROM ${table} WHERE user_id = ${user})`
    : 'NULL::bigint';
}
