import type { ListedUser, SynapseAdmin } from '../../../matrix/synapse-admin.ts';
import { inParallel } from '../../../runtime/parallel.ts';
import type { AccountSource, Activity, Slice, SourceAccount } from '../source.ts';
import { unservedAmong } from '../unserved.ts';
import type { Ignorers } from './ignorers.ts';
import { RecentlySeen } from './recently-seen.ts';
import { accountsFromRows, activityFromRows, type Row } from './row.ts';

const CONCURRENCY = 4;

/** Synapse's user list has no consent fields, so each account costs one more request. */
export class SynapseAdminApiSource implements AccountSource {
  readonly name = 'synapse_admin_api';
  readonly sliceSize = 100;
  readonly lists = true;
  private readonly recentlySeen: RecentlySeen;

  constructor(
    private readonly admin: SynapseAdmin,
    private readonly serverName: string,
    private readonly ignorers?: Ignorers,
  ) {
    this.recentlySeen = new RecentlySeen(admin);
  }

  async newest(since: Date, limit: number): Promise<SourceAccount[]> {
    const { users } = await this.admin.listUsers('newest', '0', limit);
    return this.inDetail(
      users.filter(({ creation_ts }) => (creation_ts ?? 0) >= since.getTime()),
      'sweep',
    );
  }

  async slice(after: string | undefined, limit: number): Promise<Slice> {
    const { users, next_token } = await this.admin.listUsers('name', after || '0', limit);
    const names = users.map(({ name }) => name);
    const unserved = unservedAmong(names, this.serverName);
    return { accounts: await this.inDetail(users, 'sweep'), unserved, next: next_token ?? null };
  }

  lookUp(userIds: string[]): Promise<SourceAccount[]> {
    return this.inDetail(
      userIds.map((name) => ({ name, creation_ts: null })),
      'look-up',
    );
  }

  async activeSince(since: Date): Promise<Activity[]> {
    const rows = (await this.recentlySeen.read()).map(({ name, last_seen_ts }) => ({
      user_id: name,
      last_seen_ts,
    }));
    return activityFromRows(rows, this.serverName).filter(({ at }) => at >= since);
  }

  async close(): Promise<void> {}

  private async inDetail(listed: ListedUser[], why: 'sweep' | 'look-up'): Promise<SourceAccount[]> {
    if (listed.length === 0) return [];
    const { ignorers } = this;
    const worthAsking = await ignorers?.worthAsking(listed.map(({ name }) => name));
    const rows = await inParallel(listed, CONCURRENCY, async ({ name, last_seen_ts }): Promise<Row[]> => {
      const user = await this.admin.user(name);
      if (!user) return [];
      const email = user.threepids?.findLast(({ medium }) => medium === 'email')?.address;
      const seen = user.last_seen_ts ?? last_seen_ts;
      const ignores_notices =
        worthAsking?.has(name) &&
        (await (why === 'sweep' ? ignorers?.askIfSeenSince(name, seen ?? 0) : ignorers?.ask(name)));
      const details = { display_name: user.displayname, email, last_seen_ts: seen, ignores_notices };
      return [{ ...user, ...details, user_id: user.name }];
    });
    return accountsFromRows(rows.flat(), this.serverName);
  }
}
