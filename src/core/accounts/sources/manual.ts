import { HeraldError } from '../../../runtime/errors.ts';
import { isRefusal } from '../../../matrix/error.ts';
import type { Homeserver, Profile } from '../../../matrix/homeserver.ts';
import { inParallel } from '../../../runtime/parallel.ts';
import type { AccountSource, Slice, SourceAccount } from '../source.ts';
import { accountsFromRows } from './row.ts';

const CONCURRENCY = 4;

/** Lists nobody. An account that is named to Herald is confirmed with the homeserver, and then known. */
export class ManualSource implements AccountSource {
  readonly name = 'manual';
  readonly sliceSize = 1;
  readonly lists = false;
  readonly knowsDeactivation: boolean;

  constructor(
    private readonly homeserver: Homeserver,
    private readonly serverName: string,
    /** Knows more than a profile does: who is deactivated, and who is a bot. */
    private readonly adminApi: AccountSource | undefined,
  ) {
    this.knowsDeactivation = adminApi !== undefined;
  }

  newest(): Promise<SourceAccount[]> {
    return Promise.resolve([]);
  }

  slice(): Promise<Slice> {
    return Promise.resolve({ accounts: [], next: null });
  }

  async lookUp(userIds: string[]): Promise<SourceAccount[]> {
    if (this.adminApi) return this.adminApi.lookUp(userIds);
    // An invite to an unknown user succeeds, so it proves nothing; a profile does.
    const rows = await inParallel(userIds, CONCURRENCY, async (user_id) => {
      const profile = await this.profile(user_id);
      return profile ? [{ user_id, display_name: profile.displayname }] : [];
    });
    return accountsFromRows(rows.flat(), this.serverName);
  }

  async close(): Promise<void> {}

  private async profile(userId: string): Promise<Profile | undefined> {
    try {
      // Synapse replies 404 for an empty profile, but finds the account when asked for one field.
      return (await this.homeserver.profile(userId)) ?? (await this.homeserver.displayName(userId));
    } catch (error) {
      if (!isRefusal(error, 403)) throw error;
      throw new HeraldError(
        'the homeserver hides profiles from Herald. Set homeserver.admin_token, or another accounts.source.',
      );
    }
  }
}
