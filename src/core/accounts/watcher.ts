import { later } from '../../runtime/clock.ts';
import type { Config } from '../../config/load.ts';
import type { Sql } from '../../db/database.ts';
import { readSetting, writeSetting } from '../../db/settings.ts';
import { analyze } from '../../db/statistics.ts';
import type { Task } from '../../jobs/task.ts';
import type { Log } from '../../runtime/log.ts';
import type { AccountParts } from './mirror.ts';
import type { SourceAccount } from './source.ts';
import { idsOf } from './store.ts';
import { logUnserved } from './unserved.ts';

const SETTING = 'accounts.watch';
// Covers clock skew, and a registration that commits after a later one.
const OVERLAP_MS = 120_000;
const LONGEST_PAUSE_MS = 2500;

export interface WatchState {
  source: string;
  /** Where the sweep of all accounts has got to. Left out at its start. */
  after?: string | undefined;
  /** Sweeping without pause: the first time, and when more accounts appeared than one poll reads. */
  hurrying: boolean;
  /** The last slice held no change, so the next is half the size: an idle server is swept more cheaply. */
  quiet?: boolean;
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
  const everyMs = Math.min(parts.config.accounts.poll_interval / 2, LONGEST_PAUSE_MS);
  return { name: 'accounts', title: 'Reading the account source', everyMs, run: () => watchAccounts(parts) };
}

/**
 * One poll, if one is due: the newest accounts, and the next slice of the rest, since Synapse has no index
 * that would show who agreed or was deactivated. Returns whether to go straight on.
 */
export async function watchAccounts(parts: WatcherParts): Promise<boolean> {
  const { db, source, clock, log } = parts;
  const settings = parts.config.accounts;
  const state = await readWatchState(db, source.name);
  const size = settings.sweep_size ?? source.sliceSize;
  const now = clock();
  const polledAt = new Date(state.polled_at ?? 0);
  const due = Math.abs(now.getTime() - polledAt.getTime()) >= settings.poll_interval;
  if (!due && !state.hurrying) return false;

  if (due && state.polled_at) {
    // A small sweep_size slows the sweep, not the welcome of new accounts.
    const limit = Math.max(size, source.sliceSize);
    const newest = await source.newest(later(polledAt, -OVERLAP_MS), limit);
    if ((await storeListed(parts, newest)) >= limit && !state.hurrying)
      Object.assign(state, { hurrying: true, after: undefined });
  }
  if (due) state.polled_at = now.toISOString();

  const sliceSize = state.quiet ? Math.ceil(size / 2) : size;
  const { accounts, unserved, next } = await source.slice(state.after, sliceSize);
  logUnserved(log, unserved);
  const unchanged = (await storeListed(parts, accounts)) === 0;
  state.quiet = unchanged && next !== null && !state.hurrying && settings.sweep_size === undefined;
  state.after = next ?? undefined;
  if (next === null) {
    // The planner has no statistics yet for tables that were empty a moment ago.
    if (state.hurrying) await analyze(db, ['accounts', 'ledger']);
    if (!state.swept_at && source.lists) log.info(`Read all accounts from ${source.name}`);
    Object.assign(state, { hurrying: false, swept_at: clock().toISOString() });
  }
  await writeSetting(db, SETTING, state);
  return state.hurrying;
}

async function storeListed({ mirror, onListed }: WatcherParts, accounts: SourceAccount[]): Promise<number> {
  if (accounts.length === 0) return 0;
  const changed = await mirror.store(accounts);
  await onListed(idsOf(accounts));
  return changed;
}
