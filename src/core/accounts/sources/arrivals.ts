import type { Clock } from '../../../runtime/clock.ts';
import { HomeserverError } from '../../../matrix/error.ts';
import type { Homeserver } from '../../../matrix/homeserver.ts';
import { inParallel } from '../../../runtime/parallel.ts';
import type { SourceAccount } from '../source.ts';

// Shorter than the overlap between polls, so an account that never arrives is still read as a new one.
const LONGEST_WAIT_MS = 60_000;
// More at once are an import rather than sign-ups, and not worth a request each.
const MAX_AWAITED = 50;
const CONCURRENCY = 4;

/**
 * Another database may list an account before the homeserver has it, as Matrix Authentication Service's does.
 * An invite would succeed then, but its room could be neither tagged nor joined for the user.
 */
export class Arrivals {
  private readonly arrived = new Map<string, SourceAccount>();

  constructor(
    private readonly homeserver: Pick<Homeserver, 'profile'>,
    private readonly clock: Clock,
  ) {}

  /** Leaves out the accounts that are brand new and that the homeserver does not have yet. */
  async among(accounts: SourceAccount[]): Promise<SourceAccount[]> {
    const now = this.clock().getTime();
    const isNew = ({ created_at }: SourceAccount): boolean =>
      Math.abs(now - Number(created_at)) < LONGEST_WAIT_MS;
    for (const [userId, account] of this.arrived) if (!isNew(account)) this.arrived.delete(userId);
    const awaited = accounts.filter((account) => isNew(account) && !this.arrived.has(account.user_id));
    if (awaited.length === 0 || awaited.length > MAX_AWAITED) return accounts;
    const missing = new Set<SourceAccount>();
    try {
      await inParallel(awaited, CONCURRENCY, async (account) => {
        if (await this.homeserver.profile(account.user_id)) this.arrived.set(account.user_id, account);
        else missing.add(account);
      });
    } catch (error) {
      // A homeserver that is down, or hides profiles, must not stop agreements being read.
      if (!(error instanceof HomeserverError)) throw error;
    }
    return accounts.filter((account) => !missing.has(account));
  }
}
