import { LRUCache } from 'lru-cache';
import type { Sql } from '../../../db/database.ts';
import type { SynapseAdmin } from '../../../matrix/synapse-admin.ts';
import type { Clock } from '../../../runtime/clock.ts';
import { idsOf } from '../store.ts';

// Synapse records a client's requests every two minutes, so until then its user may act unseen.
const SETTLED_MS = 180_000;
// An admin or an application service can change the list without its user being seen.
const TRUST_MS = 6 * 3_600_000;

export interface KnownAccounts {
  db: Sql;
  /** From core/consent, which is above this folder. */
  whoIsBehind: (sql: Sql, userIds: string[]) => Promise<Map<string, unknown>>;
}

/** Who ignores the notices user, by Synapse's admin API. That takes a request for each user, so few are made. */
export class Ignorers {
  private readonly replies = new LRUCache<string, { ignores: boolean; at: number }>({ max: 50_000 });

  constructor(
    private readonly admin: Pick<SynapseAdmin, 'ignoredBy'>,
    private readonly noticesUserId: string,
    private readonly clock: Clock,
    private readonly known: KnownAccounts,
  ) {}

  /** Those who are owed a consent notice, and those who ignored the notices user when Herald last looked. */
  async worthAsking(userIds: string[]): Promise<Set<string>> {
    const { db, whoIsBehind } = this.known;
    const query = 'SELECT user_id FROM accounts WHERE ignores_notices AND user_id = ANY ($1)';
    const ignoring = idsOf(await db.query(query, [userIds]));
    return new Set([...ignoring, ...(await whoIsBehind(db, userIds)).keys()]);
  }

  async ask(userId: string): Promise<boolean> {
    const at = this.clock().getTime();
    const ignores = (await this.admin.ignoredBy(userId)).includes(this.noticesUserId);
    this.replies.set(userId, { ignores, at });
    return ignores;
  }

  /** For a sweep, which passes the same absent users again and again. */
  async askIfSeenSince(userId: string, lastSeenMs: number): Promise<boolean> {
    const reply = this.replies.get(userId);
    const holds = reply && reply.at > lastSeenMs + SETTLED_MS && this.clock().getTime() < reply.at + TRUST_MS;
    return holds ? reply.ignores : this.ask(userId);
  }
}
