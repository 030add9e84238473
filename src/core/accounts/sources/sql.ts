import { quoteName } from '../../../db/catalogue.ts';
import type { Database } from '../../../db/database.ts';
import { HeraldError } from '../../../runtime/errors.ts';
import { asLocalUserId, localpartOf } from '../../../matrix/user-id.ts';
import { targetOf } from '../../policies/index.ts';
import type { AccountSource, Activity, Slice, SourceAccount, SourceLink } from '../source.ts';
import { unservedAmong, unservedIn } from '../unserved.ts';
import { asSubquery, checkColumns, explain, TIME_TYPES, withWholeLinks } from './admin-query.ts';
import type { Arrivals } from './arrivals.ts';
import { accountsFromRows, activityFromRows, LARGEST_SECONDS, type Row } from './row.ts';

const MOST_LINKS = 1000;

/** The rows that have one link. `happened_at` is the latest of their times. */
export interface LinkCount extends SourceLink {
  url: string;
  rows: number;
}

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
    private readonly baseUrl = `https://${serverName}/`,
  ) {
    this.table = `${asSubquery(withWholeLinks(query))} q`;
  }

  async newest(since: Date, limit: number): Promise<SourceAccount[]> {
    const rows = await this.latest('creation_ts', since, limit);
    return this.read(rows.map(({ user_id }) => String(user_id)));
  }

  async activeSince(since: Date, limit: number): Promise<Activity[]> {
    return activityFromRows(await this.latest('last_seen_ts', since, limit), this.serverName);
  }

  async slice(after: string | undefined, limit: number): Promise<Slice> {
    // The table may have been altered since the last sweep.
    if (after === undefined) this.types = undefined;
    await this.columns();
    const ids = await this.ids(
      `SELECT DISTINCT user_id::text FROM ${this.table} WHERE user_id::text > $1 ORDER BY 1 LIMIT $2`,
      [after ?? '', limit],
    );
    return {
      accounts: await this.read(ids),
      next: ids.length < limit ? null : (ids.at(-1) ?? null),
      unserved: unservedAmong(ids, this.serverName),
    };
  }

  async lookUp(userIds: string[]): Promise<SourceAccount[]> {
    await this.columns();
    return this.read(userIds);
  }

  unserved(): Promise<string[]> {
    return unservedIn(this.db, this.table, this.serverName);
  }

  /** Counts the rows of each `consent_url`, apart for each span between these times. The latest come first. */
  async countLinks(times: Date[]): Promise<LinkCount[]> {
    const rows = await this.run<{ url: string; rows: number; latest: number | null }>(
      `SELECT url, count(*)::integer AS rows, max(ms)::float8 AS latest
       FROM (SELECT trim(consent_url::text) AS url, ${inMilliseconds((await this.columns()).consent_ts)} AS ms
             FROM ${this.table}) links
       WHERE url <> '' GROUP BY url, width_bucket(ms, $1::numeric[])
       ORDER BY latest DESC NULLS LAST, url LIMIT ${MOST_LINKS}`,
      [times.map(Number).sort((one, other) => one - other)],
    );
    return rows.map(({ url, rows, latest }) => ({
      url: URL.parse(url, this.baseUrl)?.href ?? JSON.stringify(url),
      rows,
      target: targetOf(url, this.baseUrl),
      happened_at: latest ? new Date(latest) : null,
    }));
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
    const quoted = Object.keys(blank).map(quoteName);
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

  /** The rows whose time in this column is `since` or later, latest first. None if the query has no such column. */
  private async latest(column: 'creation_ts' | 'last_seen_ts', since: Date, limit: number): Promise<Row[]> {
    const type = (await this.columns())[column];
    if (type === undefined || !TIME_TYPES.test(type)) return [];
    const recent = /^(timestamp|date)/.test(type)
      ? `${column} >= to_timestamp($1::bigint)`
      : `(${column} BETWEEN $1::bigint AND ${LARGEST_SECONDS}::bigint OR ${column} >= $1::bigint * 1000)`;
    return this.run<Row>(
      `SELECT user_id::text, ${column} FROM ${this.table} WHERE ${recent} ORDER BY ${column} DESC LIMIT $2`,
      [Math.floor(since.getTime() / 1000), limit],
    );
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
    const accounts = accountsFromRows(rows, this.serverName, this.baseUrl);
    return this.arrivals?.among(accounts) ?? accounts;
  }
}

/** In SQL: `consent_ts`, which has this type, as Unix time in milliseconds. */
function inMilliseconds(type: string | undefined): string {
  if (type === undefined) return 'NULL::numeric';
  if (/^(timestamp|date)/.test(type)) return 'extract(epoch FROM consent_ts)::numeric * 1000';
  return `consent_ts::numeric * CASE WHEN consent_ts::numeric < ${LARGEST_SECONDS} THEN 1000 ELSE 1 END`;
}
