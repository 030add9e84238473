import { randomBytes } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { DAY_MS, later } from '../../runtime/clock.ts';
import type { Sql } from '../../db/database.ts';
import { hashOf, Keys } from '../../http/keys.ts';
import { sameSecret } from '../../http/tokens.ts';
import { countSend, lockAccount, refundAddress } from './allowance.ts';
import { refusal, type Challenge, type ChannelName, type IdentityParts } from './context.ts';
import type { SessionParams, TokenParams } from './params.ts';

const MAX_WRONG_GUESSES = 5;
const CODE_DIGITS = 6;
const LONGEST_SEND = '1 minute';
const BUSY_PAUSE_MS = 250;

interface Session {
  sid: string;
  user_id: string;
  channel: ChannelName;
  medium: string;
  address: string;
  send_attempt: number | null;
  encrypted_token: string | null;
  next_link: string | null;
  validated_at: Date | null;
  expires_at: Date;
}

/** Narrows which session is meant. One of another account or channel counts as not found. */
interface SessionOwner {
  userId?: string;
  channel?: ChannelName;
}

interface TokenRequest extends Required<SessionOwner>, Pick<Challenge, 'medium' | 'address' | 'attempt'> {
  clientSecret: string;
  nextLink: string | undefined;
}

/** Validation sessions. One lasts 24 hours from its creation, and 24 hours from its validation. */
export class Sessions {
  readonly #keys: Keys;

  constructor(private readonly parts: IdentityParts) {
    this.#keys = new Keys(parts.config);
  }

  /** Finds or makes the session, calls `send` unless this attempt was seen before, and returns the sid. */
  async open(
    request: TokenRequest,
    send: (sid: string, token: string) => Promise<string | void>,
  ): Promise<string> {
    const { db } = this.parts;
    let claim;
    // A repeat waits for the send that is under way, since it must not report a success that is not one.
    while (!(claim = await db.transaction((sql) => this.#claim(sql, request)))) await sleep(BUSY_PAUSE_MS);
    const { sid, before, usage } = claim;
    if (usage === undefined) return sid;
    const finish = (attempt: number | null, encrypted: string | null): Promise<unknown> =>
      db.query(
        'UPDATE identity_sessions SET send_attempt = $2, encrypted_token = $3, sending_until = NULL WHERE sid = $1',
        [sid, attempt, encrypted],
      );
    try {
      const encrypted = await send(sid, this.#tokenOf({ sid, channel: request.channel }));
      await finish(request.attempt ?? null, encrypted ?? null);
      return sid;
    } catch (error) {
      // Undone, so that the client may repeat the request, and so that an unsent token cannot be guessed at.
      await (before
        ? finish(before.send_attempt, before.encrypted_token)
        : db.query('DELETE FROM identity_sessions WHERE sid = $1 AND validated_at IS NULL', [sid]));
      await refundAddress(db, usage);
      throw error;
    }
  }

  /** Throws unless the session exists and has not expired. */
  async find(params: SessionParams, owner: SessionOwner, sql: Sql = this.parts.db): Promise<Session> {
    const [session] = await sql.query<Session>(
      `SELECT * FROM identity_sessions
       WHERE sid = $1 AND secret_hash = $2 AND user_id = coalesce($3, user_id) AND channel = coalesce($4, channel)
       FOR UPDATE`,
      [params.sid, hashOf(params.client_secret), owner.userId ?? null, owner.channel ?? null],
    );
    if (!session) {
      // The specification gives the routes under /validate no 404.
      const message = 'No session has that sid and client_secret. Start one with requestToken.';
      throw refusal('M_NO_VALID_SESSION', message, owner.channel ? 400 : 404);
    }
    if (session.expires_at > this.parts.clock()) return session;
    throw refusal(
      'M_SESSION_EXPIRED',
      `The session has expired, was cancelled, or met ${MAX_WRONG_GUESSES} wrong tokens. Start another with requestToken.`,
    );
  }

  async findValidated(params: SessionParams, userId: string): Promise<Session & { validated_at: Date }> {
    const { validated_at, ...session } = await this.find(params, { userId });
    if (validated_at) return { ...session, validated_at };
    throw refusal('M_SESSION_NOT_VALIDATED', 'The session is not validated yet. Submit its token first.');
  }

  /** Only the first submission extends the session, or repeating it would keep the session alive for ever. */
  submit(params: TokenParams, owner: SessionOwner): Promise<Session> {
    return this.#withToken(params, owner, (sql, now) =>
      sql.query(
        'UPDATE identity_sessions SET validated_at = $2, expires_at = $3 WHERE sid = $1 AND validated_at IS NULL',
        [params.sid, now, later(now, DAY_MS)],
      ),
    );
  }

  cancel(params: TokenParams, owner: SessionOwner): Promise<Session> {
    return this.#withToken(params, owner, (sql, now) =>
      sql.query('UPDATE identity_sessions SET expires_at = $2 WHERE sid = $1', [params.sid, justPast(now)]),
    );
  }

  async #withToken(
    params: TokenParams,
    owner: SessionOwner,
    act: (sql: Sql, now: Date) => Promise<unknown>,
  ): Promise<Session> {
    const { db, clock } = this.parts;
    // Returned and not thrown, so that the wrong guess is committed.
    const session = await db.transaction(async (sql) => {
      const found = await this.find(params, owner, sql);
      if (sameSecret(params.token.replace(/\s/g, ''), this.#tokenOf(found))) {
        await act(sql, clock());
        return found;
      }
      await sql.query(
        `UPDATE identity_sessions SET wrong_guesses = wrong_guesses + 1,
           expires_at = CASE WHEN wrong_guesses + 1 < $2 THEN expires_at ELSE $3 END WHERE sid = $1`,
        [params.sid, MAX_WRONG_GUESSES, justPast(clock())],
      );
      return undefined;
    });
    if (session) return session;
    throw refusal('M_TOKEN_INCORRECT', 'That is not the token of this session.');
  }

  /** Stores the attempt first, so that only one of two parallel requests sends. Undefined while the other is sending. */
  async #claim(
    sql: Sql,
    request: TokenRequest,
  ): Promise<{ sid: string; before?: Session; usage?: number } | undefined> {
    const { userId, channel, medium, address, attempt = null, nextLink = null } = request;
    const [now, secretHash] = [this.parts.clock(), hashOf(request.clientSecret)];
    await lockAccount(sql, userId);
    const [before] = await sql.query<Session & { busy: boolean | null }>(
      `SELECT *, sending_until > now() AS busy FROM identity_sessions
       WHERE user_id = $1 AND medium = $2 AND address = $3 AND secret_hash = $4 AND expires_at > $5`,
      [userId, medium, address, secretHash, now],
    );
    if (before?.busy) return undefined;
    if (before && attempt !== null && attempt <= (before.send_attempt ?? -Infinity))
      return { sid: before.sid };
    const usage = await countSend(sql, userId, this.#keys.mark('address', medium, address), now);
    const sid = before?.sid ?? randomBytes(18).toString('base64url');
    await sql.query(
      `INSERT INTO identity_sessions
         (sid, user_id, channel, medium, address, secret_hash, send_attempt, next_link, expires_at, sending_until)
       VALUES ($1, $2, $3, $4, $5, $6, $7, $8, $9, now() + interval '${LONGEST_SEND}')
       ON CONFLICT (sid) DO UPDATE SET send_attempt = excluded.send_attempt, next_link = excluded.next_link,
         sending_until = excluded.sending_until`,
      [sid, userId, channel, medium, address, secretHash, attempt, nextLink, later(now, DAY_MS)],
    );
    return { sid, before, usage };
  }

  /** The same at every attempt, so that an earlier mail that arrives late still works. */
  #tokenOf({ sid, channel }: Pick<Session, 'sid' | 'channel'>): string {
    const token = this.#keys.mark('identity token', sid).slice(0, 32);
    if (channel !== 'msisdn') return token;
    return String(BigInt(`0x${token}`))
      .padStart(CODE_DIGITS, '0')
      .slice(-CODE_DIGITS);
  }
}

// A minute ago, so that the session has also expired for a replica whose clock is behind.
const justPast = (now: Date): Date => later(now, -60_000);
