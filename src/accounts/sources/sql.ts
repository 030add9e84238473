import type { Database } from '../../db/database.ts';
import { HeraldError } from '../../errors.ts';
import { localpartOf } from '../../matrix/user-id.ts';
import type { AccountSource, Slice, SourceAccount } from '../source.ts';
import { accountsFromRows, LARGEST_SECONDS, type Row } from './row.ts';

/** An admin's own query. It may give several rows per user, as a table of past agreements does. */
export class SqlSource implements AccountSource {
  readonly name = 'sql';
  readonly sliceSize = 2000;
  readonly lists = true;
  private readonly table: string;
  private types: Record<string, string> | undefined;

  constructor(
    private readonly db: Database,
    query: string,
    private readonly serverName: string,
  ) {
    // The line breaks keep a closing comment from swallowing the bracket.
    this.table = `(\n${query.replace(/;\s*(--.*\s*)*$/, '')}\n) q`;
  }

  async newest(since: Date, limit: number): Promise<SourceAccount[]> {
    const type = (await this.columns()).creation_ts;
    if (type === undefined) return [];
    const recent = /^(timestamp|date)/.test(type)
      ? 'creation_ts >= to_timestamp($1::bigint)'
      : `(creation_ts BETWEEN $1::bigint AND ${LARGEST_SECONDS}::bigint OR creation_ts >= $1::bigint * 1000)`;
    const ids = await this.ids(
      `SELECT user_id::text FROM ${this.table} WHERE ${recent} ORDER BY creation_ts DESC LIMIT $2`,
      [Math.floor(since.getTime() / 1000), limit],
    );
    return this.read(ids);
  }

  async slice(cursor: string, limit: number): Promise<Slice> {
    await this.columns();
    const ids = await this.ids(
      `SELECT DISTINCT user_id::text FROM ${this.table} WHERE user_id::text > $1 ORDER BY 1 LIMIT $2`,
      [cursor, limit],
    );
    return { accounts: await this.read(ids), next: ids.length < limit ? null : (ids.at(-1) ?? null) };
  }

  lookUp(userIds: string[]): Promise<SourceAccount[]> {
    return this.read([...userIds, ...userIds.map(localpartOf)]);
  }

  close(): Promise<void> {
    return this.db.close();
  }

  /** The query's columns and their types, found without running it. */
  async columns(): Promise<Record<string, string>> {
    if (this.types) return this.types;
    const none = `(SELECT) one LEFT JOIN (SELECT * FROM ${this.table} LIMIT 0) q ON true`;
    const [blank = {}] = await this.db.query<Row>(`SELECT q.* FROM ${none}`);
    if (!('user_id' in blank)) {
      throw new HeraldError('accounts.query returns no column called user_id. Name one with AS user_id.');
    }
    const quoted = Object.keys(blank).map((name) => `"${name.replaceAll('"', '""')}"`);
    const [types = {}] = await this.db.query<Record<string, string>>(
      `SELECT ${quoted.map((name) => `pg_typeof(q.${name})::text AS ${name}`).join(', ')} FROM ${none}`,
    );
    return (this.types = types);
  }

  private async ids(query: string, values: unknown[]): Promise<string[]> {
    return (await this.db.query<{ user_id: string }>(query, values)).map(({ user_id }) => user_id);
  }

  private async read(ids: string[]): Promise<SourceAccount[]> {
    if (ids.length === 0) return [];
    // Sorted, so that the same rows always make the same account.
    const rows = await this.db.query<Row>(
      `SELECT * FROM ${this.table} WHERE user_id::text = ANY ($1) ORDER BY q::text`,
      [ids],
    );
    return accountsFromRows(rows, this.serverName);
  }
}
