import { queryOne, type Database } from '../../../db/database.ts';
import type { AccountSource, Slice, SourceAccount } from '../source.ts';
import { unservedAmong, unservedIn } from '../unserved.ts';
import { accountsFromRows, type Row } from './row.ts';

/** What a read-only role needs. Only `users` is required; the rest add names, activity and addresses. */
export const SYNAPSE_GRANTS = {
  users: [
    'name',
    'creation_ts',
    'is_guest',
    'deactivated',
    'appservice_id',
    'user_type',
    'consent_version',
    'consent_ts',
    'consent_server_notice_sent',
  ],
  profiles: ['full_user_id', 'displayname'],
  devices: ['user_id', 'last_seen'],
  user_ips: ['user_id', 'last_seen'],
  user_threepids: ['user_id', 'medium', 'address', 'validated_at'],
};

type Table = keyof typeof SYNAPSE_GRANTS;

export function grantStatement(table: Table, role: string): string {
  return `GRANT SELECT (${SYNAPSE_GRANTS[table].join(', ')}) ON ${table} TO ${role};`;
}

/** Reads Synapse's tables by their indexes alone: `users.name` and `users.creation_ts`. */
export class SynapseDatabaseSource implements AccountSource {
  readonly name = 'synapse_database';
  readonly sliceSize = 1000;
  readonly lists = true;
  private columns: string | undefined;

  constructor(
    private readonly db: Database,
    private readonly serverName: string,
  ) {}

  async newest(since: Date, limit: number): Promise<SourceAccount[]> {
    const seconds = Math.floor(since.getTime() / 1000);
    const rows = await this.read('creation_ts >= $1 ORDER BY creation_ts DESC LIMIT $2', [seconds, limit]);
    return this.accounts(rows);
  }

  async slice(after: string | undefined, limit: number): Promise<Slice> {
    // A grant made since the last sweep counts without a restart.
    if (after === undefined) this.columns = undefined;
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

  close(): Promise<void> {
    return this.db.close();
  }

  /** The tables whose needed columns this role may not read. */
  async unreadableTables(): Promise<Table[]> {
    const rows = await this.db.query<{ name: Table }>(
      `SELECT t.key AS name FROM json_each($1::text::json) t
       WHERE EXISTS (SELECT FROM json_array_elements_text(t.value) c
                     WHERE has_column_privilege(to_regclass(t.key), c, 'SELECT') IS NOT TRUE)`,
      [JSON.stringify(SYNAPSE_GRANTS)],
    );
    return rows.map(({ name }) => name);
  }

  /** The role's name, quoted for SQL. */
  async role(): Promise<string> {
    return (await queryOne<{ role: string }>(this.db, 'SELECT quote_ident(current_user) AS role')).role;
  }

  private accounts(rows: Row[]): SourceAccount[] {
    return accountsFromRows(rows, this.serverName);
  }

  private async read(condition: string, values: unknown[]): Promise<Row[]> {
    const columns = this.columns ?? selectList(await this.unreadableTables());
    try {
      const rows = await this.db.query<Row>(`SELECT ${columns} FROM users u WHERE ${condition}`, values);
      this.columns = columns;
      return rows;
    } catch (error) {
      // A grant may have been taken away.
      this.columns = undefined;
      throw error;
    }
  }
}

function selectList(unreadable: Table[]): string {
  const from = (table: Table, value: string, condition: string): string =>
    unreadable.includes(table) ? 'NULL' : `(SELECT ${value} FROM ${table} WHERE ${condition})`;
  // Signing out deletes the device, and `user_ips` is pruned after a month, so it takes both.
  const lastSeen = (['devices', 'user_ips'] as const).map((table) =>
    from(table, 'max(last_seen)', 'user_id = u.name'),
  );
  const email = "user_id = u.name AND medium = 'email' ORDER BY validated_at DESC, address LIMIT 1";
  return `name AS user_id, ${SYNAPSE_GRANTS.users.slice(1).join(', ')},
    ${from('profiles', 'displayname', 'full_user_id = u.name')} AS display_name,
    coalesce(${lastSeen.join(', ')}) AS last_seen_ts,
    ${from('user_threepids', 'address', email)} AS email`;
}
