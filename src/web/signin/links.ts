import { readAccounts } from '../../core/accounts/index.ts';
import { DAY_MS, later } from '../../runtime/clock.ts';
import { queryOne } from '../../db/database.ts';
import { queuePersonalNotice } from '../../core/notices/index.ts';
import { networkOf } from '../../http/client-address.ts';
import { withLowerLocalpart } from '../../matrix/user-id.ts';
import { isActive, roleOf } from './admission.ts';
import { hashOf, Keys } from '../../http/keys.ts';
import type { SignInParts } from './providers/chain.ts';
import type { Site } from './site.ts';

// Unused links in a day. One address cannot reach `inAll`, which would lock the user out.
const CAPS = { fromOneAddress: 3, inAll: 6 };
const WORKS = 'secret_hash = $1 AND site = $2 AND expires_at > $3';

interface Link {
  user_id: string;
  next: string;
}

interface LinkRequest {
  userId: string;
  address: string;
  /** The user has signed in from this browser before. */
  known: boolean;
  next: string;
  language: string;
}

/** Worked out when the notice is sent, so that it is stored nowhere and is the same at every try. */
export const secretOf = (keys: Keys, noticeKey: string): string => keys.mark('link', noticeKey);

/** One site's sign-in links. */
export class Links {
  readonly #keys: Keys;

  constructor(
    private readonly parts: SignInParts,
    private readonly site: Site['name'],
  ) {
    this.#keys = new Keys(parts.config);
  }

  /** Queues a link, unless the user could not use it or has been sent enough. Never says which. */
  async send({ userId: typed, address, known, next, language }: LinkRequest): Promise<void> {
    const { config, db, clock, mirror, wake } = this.parts;
    // People capitalise names, and only the oldest accounts have capitals.
    const lower = withLowerLocalpart(typed);
    const userId = typed !== lower && (await readAccounts(db, [typed])).has(typed) ? typed : lower;
    if (this.site === 'console' && !roleOf(config, userId)) return;
    if (!(await isActive(mirror, userId))) return;
    const now = clock();
    const asker = this.#keys.mark('asker', networkOf(address));
    await db.transaction(async (sql) => {
      // Requests for one user take turns.
      const locked = await sql.query('SELECT FROM accounts WHERE user_id = $1 FOR NO KEY UPDATE', [userId]);
      if (locked.length === 0) return;
      const { live, theirs, total } = await queryOne<Record<'live' | 'theirs' | 'total', number>>(
        sql,
        `SELECT count(*) FILTER (WHERE site = $2 AND expires_at > $3) AS live,
           count(*) FILTER (WHERE asker = $4) AS theirs, count(*) AS total
         FROM signin_links WHERE user_id = $1 AND expires_at > $5`,
        [userId, this.site, now, asker, later(now, -DAY_MS)],
      );
      if (live > 0 || theirs >= CAPS.fromOneAddress || (total >= CAPS.inAll && !known)) return;
      const expiry = later(now, config.signin.link_lifetime);
      const { id, key } = await queuePersonalNotice(
        sql,
        { kind: 'signin', user_id: userId, until: expiry },
        now,
      );
      await sql.query(
        `INSERT INTO signin_links (notice_id, user_id, site, secret_hash, asker, next, language, expires_at)
         VALUES ($1, $2, $3, $4, $5, $6, $7, $8)`,
        [id, userId, this.site, hashOf(secretOf(this.#keys, key)), asker, next, language, expiry],
      );
    });
    wake();
  }

  /** Whose link it is, if it still works. */
  find(secret: string): Promise<Link | undefined> {
    return this.#first(`SELECT user_id, next FROM signin_links WHERE ${WORKS}`, secret);
  }

  /** As `find`, but only once. */
  spend(secret: string): Promise<Link | undefined> {
    return this.#first(`DELETE FROM signin_links WHERE ${WORKS} RETURNING user_id, next`, secret);
  }

  /** For a user who has signed in: ends this site's link, and lifts the daily cap. */
  async reset(userId: string): Promise<void> {
    await this.parts.db.query(
      'DELETE FROM signin_links WHERE user_id = $1 AND (site = $2 OR expires_at <= $3)',
      [userId, this.site, this.parts.clock()],
    );
  }

  async #first(statement: string, secret: string): Promise<Link | undefined> {
    const [link] = await this.parts.db.query<Link>(statement, [
      hashOf(secret),
      this.site,
      this.parts.clock(),
    ]);
    return link;
  }
}
