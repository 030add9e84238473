import { resumeBulkWrites } from '../accounts/bulk-write.ts';
import { accountImportWriter } from '../accounts/import.ts';
import { readWatchState, watchAccounts } from '../accounts/watcher.ts';
import { emailThoseBehind } from '../consent/asking/email.ts';
import { followUp } from '../consent/asking/following-up.ts';
import { openConsentNotices } from '../consent/asking/opening.ts';
import { REASONS } from '../consent/asking/reasons.ts';
import { whoIsBehind } from '../consent/asking/situation.ts';
import { consentImportWriter } from '../consent/proof/import-write.ts';
import { relayAgreements } from '../consent/relay.ts';
import type { Database } from '../db/database.ts';
import type { Lease } from '../db/lease.ts';
import { analyzeGrownTables } from '../db/statistics.ts';
import { hasDeliverySince, release } from '../delivery/outbox.ts';
import { boundEmails } from '../identity/associations.ts';
import { keepUpIdentity, UPKEEP_INTERVAL_MS } from '../identity/upkeep.ts';
import { Loop, type Step } from '../loop.ts';
import { Mailer } from '../mail.ts';
import { namedNoticeWriter } from '../notices/announce.ts';
import { advanceNotices } from '../notices/lifecycle.ts';
import { queueNextSlice } from '../notices/queueing.ts';
import { PublishedCache } from '../policies/published.ts';
import { publishDue } from '../policies/schedule.ts';
import { inviteBack } from '../rooms/invite-back.ts';
import { RoomPreparer } from '../rooms/preparation.ts';
import { restyleRooms } from '../rooms/restyle.ts';
import { Devices } from '../signin/devices.ts';
import { pruneSignIns } from '../signin/prune.ts';
import { updateAcceptedTerms } from '../terms/account-data.ts';
import type { Parts } from './parts.ts';

const LONGEST_WATCH_PAUSE_MS = 2500;
const DEVICES_INTERVAL_MS = 5000;
const PRUNE_INTERVAL_MS = 60_000;

export type Loops = Record<
  | 'watching'
  | 'queueing'
  | 'invitingBack'
  | 'relaying'
  | 'restyling'
  | 'preparing'
  | 'emailing'
  | 'removingDevices'
  | 'pruning'
  | 'identityUpkeep'
  | 'updatingTerms',
  Loop
>;

/** The background work, besides delivery. What only one replica should do runs under the leader's lease. */
export function createLoops(parts: Parts, leader: Lease): Loops {
  const { config, db, connection, onBehalf, tempo, clock, log } = parts;
  const asLeader = (name: string, step: Step, interval: number | (() => number) = tempo.interval): Loop =>
    new Loop(name, interval, async () => (await leader.hold()) && step(), log);

  async function onListed(userIds: string[]): Promise<void> {
    if ((await release(db, userIds, REASONS.unlisted)) > 0) parts.wake();
  }

  // Outside transactions, queueing only asks whether anything is due, which costs more to plan than to run.
  const polled: Database = { ...db, query: (text, values) => db.query(text, values, { prepare: true }) };
  const writers = [consentImportWriter(parts), accountImportWriter(parts), namedNoticeWriter(parts)];
  let swept = false;

  async function queue(): Promise<boolean> {
    await analyzeGrownTables(db);
    await publishDue({ ...parts, db: polled });
    // Until every account is known, neither the audience nor its order is.
    swept ||= (await readWatchState(db, parts.source.name)).swept_at !== null;
    if (!swept) return resumeBulkWrites(polled, writers);
    await openConsentNotices(polled, clock());
    const advanced = await advanceNotices(polled, clock());
    const queued =
      (await queueNextSlice(polled, parts.kinds)) || (await followUp({ ...parts, db: polled })) > 0;
    const resumed = await resumeBulkWrites(polled, writers);
    if (advanced || queued || resumed) parts.wake();
    return advanced || queued || resumed;
  }

  const isNeeded = async (userId: string, leftAt: Date): Promise<boolean> =>
    (await whoIsBehind(db, [userId])).has(userId) || hasDeliverySince(db, userId, leftAt);
  const email = config.email && {
    mailer: new Mailer(config.email),
    after: config.email.after,
    ...(config.identity.enabled && { otherAddresses: (userIds: string[]) => boundEmails(db, userIds) }),
  };
  // These two are paced by the interval, so they ask for the short one and not for an early round.
  const onWork = (): void => tempo.stir();
  const preparer = new RoomPreparer(parts);
  const cache = new PublishedCache(db);
  const devices = new Devices(parts);
  const always = config.server_notices.invite_back === 'always';

  return {
    watching: asLeader(
      'Reading the account source',
      () => watchAccounts({ ...parts, settings: config.accounts, onListed }),
      Math.min(config.accounts.poll_interval / 2, LONGEST_WATCH_PAUSE_MS),
    ),
    queueing: asLeader('Queueing notices', queue),
    relaying: asLeader('Relaying agreements to Synapse', () => relayAgreements(parts)),
    updatingTerms: asLeader(
      'Updating m.accepted_terms',
      async () => onBehalf && connection.up && updateAcceptedTerms({ ...parts, onBehalf, cache }),
    ),
    emailing: asLeader(
      'Sending consent email',
      async () => email && emailThoseBehind({ ...parts, ...email, onWork }),
    ),
    restyling: asLeader('Updating rooms', async () => connection.up && restyleRooms({ ...parts, onWork })),
    preparing: asLeader('Preparing rooms', async () => connection.up && preparer.step()),
    removingDevices: asLeader(
      'Removing sign-in devices',
      () => devices.removeLeftovers(),
      DEVICES_INTERVAL_MS,
    ),
    pruning: asLeader('Pruning sign-ins', () => pruneSignIns(db, clock()), PRUNE_INTERVAL_MS),
    identityUpkeep: asLeader(
      'Tidying the identity service',
      async () => config.identity.enabled && keepUpIdentity(db, clock()),
      UPKEEP_INTERVAL_MS,
    ),
    invitingBack: new Loop(
      'Inviting users back',
      tempo.interval,
      async () => connection.up && inviteBack({ ...parts, always, isNeeded }),
      log,
    ),
  };
}
