import { later, type Clock } from '../../runtime/clock.ts';
import type { Config } from '../../config/load.ts';
import type { Database, Sql } from '../../db/database.ts';
import { readSetting, writeSetting } from '../../db/settings.ts';
import { analyze } from '../../db/statistics.ts';
import type { Log } from '../../runtime/log.ts';
import type { AccountMirror } from './mirror.ts';
import type { AccountSource, SourceAccount } from './source.ts';
import { logUnserved } from './unserved.ts';

const SETTING = 'accounts.watch';
// Covers clock skew, and a registration that commits after a later one.
const OVERLAP_MS = 120_000;

export interface WatchState {
  source: string;
  /** Where the sweep of all accounts has got to. */
  cursor: string;
  /** Sweeping without pause: the first time, and when more accounts appeared than one poll reads. */
  hurrying: boolean;
  /** The last slice held no change, so the next is half the size: an idle server is swept more cheaply. */
  quiet?: boolean;
  polled_at: string | null;
  /** When a sweep last ended. Null until every account has been read once. */
  swept_at: string | null;
}

export interface WatcherParts {
  db: Database;
  source: AccountSource;
  mirror: AccountMirror;
  settings: Config['accounts'];
  /** Told of every account that the source lists, changed or not. */
  onListed: (userIds: string[]) => Promise<void>;
  clock: Clock;
  log: Log;
}

export async function readWatchState(sql: Sql, source: string): Promise<WatchState> {
  const stored = await readSetting<WatchState>(sql, SETTING);
  return stored?.source === source
    ? stored
    : { source, cursor: '', hurrying: true, polled_at: null, swept_at: null };
}

/**
 * One poll, if one is due: the newest accounts, and the next slice of the rest, since Synapse has no index
 * that would show who agreed or was deactivated. Answers whether to go straight on.
 */
export async function watchAccounts(parts: WatcherParts): Promise<boolean> {
  const { db, source, settings, clock, log } = parts;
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
    if ((await take(parts, newest)) >= limit && !state.hurrying)
      Object.assign(state, { hurrying: true, cursor: '' });
  }
  if (due) state.polled_at = now.toISOString();

  const { accounts, unserved, next } = await source.slice(
    state.cursor,
    state.quiet ? Math.ceil(size / 2) : size,
  );
  logUnserved(log, unserved);
  const unchanged = (await take(parts, accounts)) === 0;
  state.quiet = unchanged && next !== null && !state.hurrying && settings.sweep_size === undefined;
  state.cursor = next ?? '';
  if (next === null) {
    // The planner has no statistics yet for tables that were empty a moment ago.
    if (state.hurrying) await analyze(db, ['accounts', 'ledger']);
    if (!state.swept_at && source.lists) log.info(`Read all accounts from ${source.name}`);
    Object.assign(state, { hurrying: false, swept_at: clock().toISOString() });
  }
  await writeSetting(db, SETTING, state);
  return state.hurrying;
}

async function take({ mirror, onListed }: WatcherParts, accounts: SourceAccount[]): Promise<number> {
  if (accounts.length === 0) return 0;
  const changed = await mirror.store(accounts);
  await onListed(accounts.map(({ user_id }) => user_id));
  return changed;
}
