import type { Database } from '../../db/database.ts';
import { HeraldError } from '../../errors.ts';
import { asLocalUserId, localpartOf } from '../../matrix/user-id.ts';
import type { AccountSource, Slice, SourceAccount } from '../source.ts';
import { asSubquery, checkColumns, explain } from './admin-query.ts';
import type { Arrivals } from './arrivals.ts';
import { accountsFromRows, LARGEST_SECONDS, type Row } from './row.ts';

/** An admin's own query. It may give several rows per user, as a table of past agreements does. */
export class SqlSource implements AccountSource {
  readonly name = 'sql';
  readonly sliceSize = 1000;
  readonly lists = true;
  private readonly table: string;
  private types: Record<string, string> | undefined;

  constructor(
    private readonly db: Database,
    query: string,
    private readonly serverName: string,
    private readonly arrivals?: Arrivals,
  ) {
    this.table = `${asSubquery(query)} q`;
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
    // The table may have been altered since the last sweep.
    if (cursor === '') this.types = undefined;
    await this.columns();
    const ids = await this.ids(
      `SELECT DISTINCT user_id::text FROM ${this.table} WHERE user_id::text > $1 ORDER BY 1 LIMIT $2`,
      [cursor, limit],
    );
    return { accounts: await this.read(ids), next: ids.length < limit ? null : (ids.at(-1) ?? null) };
  }

  async lookUp(userIds: string[]): Promise<SourceAccount[]> {
    await this.columns();
    return this.read(userIds);
  }

  close(): Promise<void> {
    return this.db.close();
  }

  /** The query's columns and their types, found without running it. */
  async columns(): Promise<Record<string, string>> {
    if (this.types) return this.types;
    const none = `(SELECT) one LEFT JOIN (SELECT * FROM ${this.table} LIMIT 0) q ON true`;
    const [blank = {}] = await this.run<Row>(`SELECT q.* FROM ${none}`);
    if (!('user_id' in blank)) {
      throw new HeraldError('accounts.query returns no column called user_id. Name one with AS user_id.');
    }
    const quoted = Object.keys(blank).map((name) => `"${name.replaceAll('"', '""')}"`);
    const [types = {}] = await this.run<Record<string, string>>(
      `SELECT ${quoted.map((name) => `pg_typeof(q.${name})::text AS ${name}`).join(', ')} FROM ${none}`,
    );
    checkColumns(types);
    return (this.types = types);
  }

  private async run<Found>(query: string, values?: unknown[]): Promise<Found[]> {
    try {
      return await this.db.query<Found>(query, values);
    } catch (error) {
      this.types = undefined;
      throw explain(error);
    }
  }

  private async ids(query: string, values: unknown[]): Promise<string[]> {
    return (await this.run<{ user_id: string }>(query, values)).map(({ user_id }) => user_id);
  }

  private async read(ids: string[]): Promise<SourceAccount[]> {
    if (ids.length === 0) return [];
    // One user's rows may have both spellings, far apart in the sweep.
    const local = ids.flatMap((id) => asLocalUserId(id, this.serverName) ?? []);
    const spellings = new Set([...ids, ...local, ...local.map(localpartOf)]);
    // Sorted, so that the same rows always make the same account.
    const rows = await this.run<Row>(
      `SELECT * FROM ${this.table} WHERE user_id::text = ANY ($1) ORDER BY q::text`,
      [[...spellings]],
    );
    const accounts = accountsFromRows(rows, this.serverName);
    return this.arrivals?.among(accounts) ?? accounts;
  }
}
