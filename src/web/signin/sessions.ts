import { later } from '../../runtime/clock.ts';
import type { Sql } from '../../db/database.ts';
import { recordAction } from '../../http/audit-log.ts';
import { apiTokens } from '../../http/tokens.ts';
import { isActive, roleOf } from './admission.ts';
import { hashOf, Keys, newSecret } from '../../http/keys.ts';
import type { Identity, SignInParts } from './providers/chain.ts';
import type { Session, Site } from './site.ts';

// How often to ask whether a signed-in account is still active. A sweep of a large server takes much longer.
const RECHECK_MS = 60_000;

interface Row {
  provider: string;
  user_id: string | null;
  token_mark: string | null;
  csrf: string;
  checked_at: Date;
}

type StoredSession = Session & { provider: string };

/** One site's sessions. An id is known only to its browser. */
export class Sessions {
  readonly #keys: Keys;

  constructor(
    private readonly parts: SignInParts,
    private readonly site: Site['name'],
  ) {
    this.#keys = new Keys(parts.config);
  }

  /** Returns the new session's id, or undefined for someone with no role in the console. */
  async open(
    { provider, userId, token }: Identity,
    browser: string,
    id = newSecret(),
  ): Promise<string | undefined> {
    const { db, config, clock } = this.parts;
    const now = clock();
    const token_mark = token ? this.#keys.mark('token', token.token) : null;
    // The same after signing in again, so that a form which outlived its session can still be sent.
    const csrf = this.#keys.mark('csrf', this.site, browser, userId ?? token_mark ?? '');
    const session = this.#sessionOf({ provider, user_id: userId ?? null, token_mark, csrf, checked_at: now });
    if (!session) return undefined;
    const expiry = later(now, config.signin.session_lifetime);
    await db.transaction(async (sql) => {
      await sql.query(
        `INSERT INTO sessions (id_hash, site, provider, user_id, token_mark, csrf, checked_at, expires_at)
         VALUES ($1, $2, $3, $4, $5, $6, $7, $8)`,
        [hashOf(id), this.site, provider, userId ?? null, token_mark, csrf, now, expiry],
      );
      await this.#audit(sql, session, 'POST /signin');
    });
    return id;
  }

  async find(id: string | undefined): Promise<StoredSession | undefined> {
    if (!id) return undefined;
    const { db, clock, mirror } = this.parts;
    const now = clock();
    const [row] = await db.query<Row>(
      `SELECT provider, user_id, token_mark, csrf, checked_at FROM sessions s
       WHERE id_hash = $1 AND site = $2 AND expires_at > $3
         AND (user_id IS NULL OR EXISTS (SELECT FROM accounts WHERE user_id = s.user_id AND NOT deactivated))`,
      [hashOf(id), this.site, now],
    );
    if (row?.user_id && now.getTime() - row.checked_at.getTime() >= RECHECK_MS) {
      if (!(await isActive(mirror, row.user_id))) return undefined;
      await db.query('UPDATE sessions SET checked_at = $2 WHERE id_hash = $1', [hashOf(id), now]);
    }
    return row && this.#sessionOf(row);
  }

  /** With `session`, it is recorded as a sign-out. */
  async close(id: string | undefined, session?: Session): Promise<void> {
    if (!id) return;
    await this.parts.db.transaction(async (sql) => {
      const closed = await sql.query('DELETE FROM sessions WHERE id_hash = $1 RETURNING 1', [hashOf(id)]);
      if (session && closed.length > 0) await this.#audit(sql, session, 'POST /signout');
    });
  }

  #sessionOf({ provider, user_id, token_mark, csrf }: Row): StoredSession | undefined {
    const { config, providers } = this.parts;
    if (!providers.has(provider)) return undefined;
    if (this.site === 'account')
      return user_id ? { provider, csrf, userId: user_id, name: user_id, role: undefined } : undefined;
    const { name, role } = user_id
      ? { name: user_id, role: roleOf(config, user_id) }
      : (apiTokens(config).find(({ token }) => this.#keys.mark('token', token) === token_mark) ?? {});
    return name && role ? { provider, csrf, userId: user_id ?? undefined, name, role } : undefined;
  }

  async #audit(sql: Sql, { name, role }: Session, action: string): Promise<void> {
    if (role)
      await recordAction(sql, { caller: { name, role }, via: this.site, action }, 200, this.parts.clock());
  }
}

/** For deactivated accounts. Deleted and not merely ignored, so that reactivating one brings nothing back. */
export async function endSessionsOf(sql: Sql, userIds: readonly string[]): Promise<void> {
  await sql.query('DELETE FROM sessions WHERE user_id = ANY ($1)', [userIds]);
  await sql.query('DELETE FROM signin_links WHERE user_id = ANY ($1)', [userIds]);
}

/** Forgets where admins were going when they asked for a sign-in link, if that names an erased person. */
export async function eraseFromSignInLinks(sql: Sql, mentions: string): Promise<void> {
  await sql.query(`UPDATE signin_links SET next = '' WHERE next ~* $1`, [mentions]);
}
