import { isRefusal } from '../../../matrix/error.ts';
import type { ListedUser, SynapseAdmin } from '../../../matrix/synapse-admin.ts';

const PAGE = 200;
/** A page starts this far before the first user who has been seen, as that place shifts when others come and go. */
const MARGIN = 20;

/**
 * The most recently seen users in Synapse's admin API. On PostgreSQL, that order starts with everyone who has never
 * been seen. So the end of those is found by bisection and remembered, and a poll usually takes one request.
 */
export class RecentlySeen {
  private start = 0;
  private canSort = true;

  constructor(private readonly admin: Pick<SynapseAdmin, 'listUsers'>) {}

  async read(): Promise<ListedUser[]> {
    try {
      return this.canSort ? await this.search() : [];
    } catch (error) {
      // An older Synapse, or another homeserver, does not know this order.
      if (!isRefusal(error, 400)) throw error;
      this.canSort = false;
      return [];
    }
  }

  private async search(): Promise<ListedUser[]> {
    let [low, high, from] = [0, Infinity, this.start];
    while (low <= high) {
      const { users, total } = await this.admin.listUsers('last seen', String(from), PAGE);
      const first = users.findIndex(({ last_seen_ts }) => last_seen_ts);
      if (first > 0 || (first === 0 && from === 0)) {
        this.start = Math.max(from + first - MARGIN, 0);
        if (first <= PAGE / 2) return users;
        return (await this.admin.listUsers('last seen', String(this.start), PAGE)).users;
      }
      if (first === 0 || users.length === 0) high = from - 1;
      else low = from + 1;
      high = Math.min(high, (total ?? 0) - 1);
      from = Math.floor((low + high) / 2);
    }
    return [];
  }
}
