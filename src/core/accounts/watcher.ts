import { later } from '../../runtime/clock.ts';
import type { Config } from '../../config/load.ts';
import type { Sql } from '../../db/database.ts';
import { readSetting, writeSetting } from '../../db/settings.ts';
import { analyze } from '../../db/statistics.ts';
import type { Task } from '../../jobs/task.ts';
import type { Log } from '../../runtime/log.ts';
import type { AccountParts } from './mirror.ts';
import type { SourceAccount } from './source.ts';
import { idsOf, withOtherDigest } from './store.ts';
import { logUnserved, unservedAmong } from './unserved.ts';

const SETTING = 'accounts.watch';
// Covers clock skew, and a registration that commits after a later one.
const OVERLAP_MS = 120_000;
// How often a replica looks whether it has become the leader.
const STANDBY_MS = 2500;
const LONGEST_REST_MS = 10_000;
// One large skim costs much less than several small ones.
const POLLS_PER_QUIET_SKIM = 6;

export interface WatchState {
  source: string;
  /** Where the sweep of all accounts has got to. Left out at its start. */
  after?: string | undefined;
  /** Sweeping without pause: the first time, and when more accounts appeared than one poll reads. */
  hurrying: boolean;
  /** The last slice held no change, so the next is half the size: an idle server is swept more cheaply. */
  quiet?: boolean;
  /** For how many more polls the sweep has already read the slices. */
  polls_ahead?: number;
  polled_at: string | null;
  /** When a sweep last ended. Null until every account has been read once. */
  swept_at: string | null;
}

export interface WatcherParts extends AccountParts {
  config: Pick<Config, 'accounts'>;
  /** Told of every account that the source lists, changed or not. */
  onListed: (userIds: string[]) => Promise<void>;
  log: Log;
}

export async function readWatchState(sql: Sql, source: string): Promise<WatchState> {
  const stored = await readSetting<WatchState>(sql, SETTING);
  return stored?.source === source ? stored : { source, hurrying: true, polled_at: null, swept_at: null };
}

export function watchTask(parts: WatcherParts): Task {
  const everyMs = Math.min(parts.config.accounts.poll_interval, STANDBY_MS);
  return { name: 'accounts', title: 'Reading the account source', everyMs, run: () => watchAccounts(parts) };
}

/**
 * One poll, if one is due: the newest accounts, and the next slice of the rest, since Synapse has no index
 * that would show who agreed or was deactivated. Returns the milliseconds to rest before the next.
 */
export async function watchAccounts(parts: WatcherParts): Promise<number> {
  const { db, source, clock } = parts;
  const settings = parts.config.accounts;
  const state = await readWatchState(db, source.name);
  const size = settings.sweep_size ?? source.sliceSize;
  const now = clock();
  const polledAt = new Date(state.polled_at ?? 0);
  const due = restAfter(polledAt, parts) === 0;
  if (!due && !state.hurrying) return restAfter(polledAt, parts);

  if (due && state.polled_at) {
    // A small sweep_size slows the sweep, not the welcome of new accounts.
    const limit = Math.max(size, source.sliceSize);
    const newest = await source.newest(later(polledAt, -OVERLAP_MS), limit);
    if ((await storeListed(parts, newest)) >= limit && !state.hurrying)
      Object.assign(state, { hurrying: true, after: undefined });
  }
  if (due) state.polled_at = now.toISOString();

  if (state.polls_ahead && !state.hurrying) state.polls_ahead--;
  else await sweepOn(parts, state, size);
  await writeSetting(db, SETTING, state);
  if (state.hurrying) return 0;
  // Even a source that is slower than the interval gets a rest.
  return Math.max(restAfter(now, parts), Math.min(settings.poll_interval / 2, STANDBY_MS));
}

function restAfter(polledAt: Date, { config, clock }: WatcherParts): number {
  const left = config.accounts.poll_interval - Math.abs(clock().getTime() - polledAt.getTime());
  // A timer can fire a millisecond early, which would cost a round that finds nothing due.
  return left > 0 ? Math.min(left + 1, LONGEST_REST_MS) : 0;
}

/** Reads the sweep's next slice, and moves `state` on. */
async function sweepOn(parts: WatcherParts, state: WatchState, size: number): Promise<void> {
  const { db, source, config, clock, log } = parts;
  const polls = state.quiet && source.skim ? POLLS_PER_QUIET_SKIM : 1;
  const { changed, next } = await sweepSlice(parts, state, state.quiet ? Math.ceil(size / 2) * polls : size);
  state.quiet = changed === 0 && next !== null && !state.hurrying && config.accounts.sweep_size === undefined;
  state.polls_ahead = state.quiet ? polls - 1 : 0;
  state.after = next ?? undefined;
  if (next !== null) return;
  // The planner has no statistics yet for tables that were empty a moment ago.
  if (state.hurrying) await analyze(db, ['accounts', 'ledger']);
  if (!state.swept_at && source.lists) log.info(`Read all accounts from ${source.name}`);
  Object.assign(state, { hurrying: false, swept_at: clock().toISOString() });
}

/** Stores the next slice. Where the source can skim, only the accounts that look different are read in full. */
async function sweepSlice(
  parts: WatcherParts,
  { after, hurrying }: WatchState,
  size: number,
): Promise<{ changed: number; next: string | null }> {
  const { db, source, mirror, log } = parts;
  if (hurrying || !source.skim) {
    const { accounts, unserved, next } = await source.slice(after, size);
    logUnserved(log, unserved);
    return { changed: await storeListed(parts, accounts), next };
  }
  const { digests, next } = await source.skim(after, size);
  const different = await withOtherDigest(db, digests);
  logUnserved(log, unservedAmong(different, parts.serverName));
  const changed = different.length > 0 ? await mirror.store(await source.lookUp(different)) : 0;
  await parts.onListed(Object.keys(digests));
  return { changed, next };
}

async function storeListed({ mirror, onListed }: WatcherParts, accounts: SourceAccount[]): Promise<number> {
  if (accounts.length === 0) return 0;
  const changed = await mirror.store(accounts);
  await onListed(idsOf(accounts));
  return changed;
}
