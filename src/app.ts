import { randomBytes } from 'node:crypto';
import { AccountMirror } from './accounts/mirror.ts';
import { openSource } from './accounts/open-source.ts';
import { readWatchState, watchAccounts } from './accounts/watcher.ts';
import { appserviceRoutes, type Transaction } from './appservice/routes.ts';
import { systemClock, type Clock } from './clock.ts';
import type { Config } from './config/load.ts';
import { applyRules, consentKind, isBehind, openConsentNotices, REASONS } from './consent/asking.ts';
import { ConsentLinks } from './consent/links.ts';
import { compileConsentContent } from './consent/notice-content.ts';
import { consentPage } from './consent/page/routes.ts';
import { consentRoutes } from './consent/routes.ts';
import { importFromSource } from './consent/source-agreements.ts';
import { clearLeases, Lease } from './db/lease.ts';
import { openDatabase } from './db/open.ts';
import { keepSetting } from './db/settings.ts';
import { Dispatcher } from './delivery/dispatcher.ts';
import { expireAllLeases, hasDeliverySince, release } from './delivery/outbox.ts';
import { mountAdminApi } from './http/admin-api.ts';
import { createListener, listen } from './http/listener.ts';
import { apiTokens } from './http/tokens.ts';
import type { Log } from './log.ts';
import { Loop, type Step } from './loop.ts';
import { Connection } from './matrix/connection.ts';
import { Homeserver } from './matrix/homeserver.ts';
import { OnBehalf } from './matrix/on-behalf.ts';
import { announcementKind } from './notices/announcement.ts';
import { createPlanner } from './notices/planner.ts';
import { offerStanding, queueNextSlice } from './notices/queueing.ts';
import { noticeRoutes } from './notices/routes.ts';
import { readConfiguredVersion } from './policies/configured.ts';
import { publishFromConfig } from './policies/from-config.ts';
import { policyRoutes } from './policies/routes.ts';
import { inviteBack } from './rooms/invite-back.ts';
import { storeMembershipEvents } from './rooms/membership-events.ts';
import { NoticeRooms } from './rooms/notice-rooms.ts';
import { readHealth } from './status/health.ts';
import { Metrics } from './status/metrics.ts';
import { monitoringRoutes, statusRoutes, type StatusParts } from './status/routes.ts';

const TICK_MS = 1000;

export interface Service {
  stop(): Promise<void>;
}

/** Builds the service and starts it. This file only wires parts together; the rules live in the features. */
export async function startService(config: Config, log: Log, clock: Clock = systemClock): Promise<Service> {
  // Whatever can be wrong in files is found before the database is touched.
  const draft = readConfiguredVersion(config);
  const consentContent = compileConsentContent(config);

  const db = await openDatabase(config.database, log);
  if (db.driver === 'embedded') await Promise.all([clearLeases(db), expireAllLeases(db)]);
  const secret =
    config.form_secret ?? (await keepSetting(db, 'form_secret', randomBytes(32).toString('hex')));
  const links = new ConsentLinks(config.public_baseurl, secret, config.server_name);
  const homeserver = new Homeserver(config);
  const names = { serverName: config.server_name, noticesUserId: homeserver.userId };
  const metrics = new Metrics(db);
  const kinds = { consent: consentKind(db, links, consentContent), announcement: announcementKind };

  const source = openSource(config, homeserver, log);
  const mirror = new AccountMirror({
    db,
    source,
    ...names,
    async onChange(sql, accounts): Promise<void> {
      await importFromSource(sql, accounts, source.name, clock());
      await offerStanding(
        sql,
        kinds,
        accounts.map(({ user_id }) => user_id),
      );
    },
    afterChange: () => dispatcher.wake(),
  });
  const rooms = new NoticeRooms({
    db,
    homeserver,
    onBehalf: OnBehalf.from(config),
    settings: config.server_notices,
    clock,
    log,
  });
  const connection = new Connection(homeserver, log, {
    prepare: () => rooms.prepare(),
    resume: () => dispatcher.wake(),
  });
  const dispatcher: Dispatcher = new Dispatcher({
    db,
    homeserver,
    connection,
    rooms,
    planner: createPlanner(db, mirror, kinds),
    settings: config.delivery,
    onOutcome: (outcome) => metrics.countOutcome(outcome),
    clock,
    log,
  });

  const leader = new Lease(db, 'leader');
  const asLeader =
    (step: Step): Step =>
    async () =>
      (await leader.hold()) && step();
  const watching = new Loop(
    'Reading the account source',
    Math.min(config.accounts.poll_interval, TICK_MS) / 2,
    asLeader(() =>
      watchAccounts({
        db,
        source,
        mirror,
        settings: config.accounts,
        async onListed(userIds): Promise<void> {
          if ((await release(db, userIds, REASONS.unlisted)) > 0) dispatcher.wake();
        },
        clock,
        log,
      }),
    ),
    log,
  );
  const queueing = new Loop(
    'Queueing notices',
    TICK_MS,
    asLeader(async () => {
      // Until every account is known, neither the audience nor its order is.
      if (!(await readWatchState(db, source.name)).swept_at) return false;
      await openConsentNotices(db, clock());
      const queued = await queueNextSlice(db, kinds);
      if (queued) dispatcher.wake();
      return queued;
    }),
    log,
  );
  const invitingBack = new Loop(
    'Inviting users back',
    TICK_MS,
    async () =>
      connection.up &&
      inviteBack({
        db,
        homeserver,
        rooms,
        mirror,
        always: config.server_notices.invite_back === 'always',
        isNeeded: async (userId, leftAt) =>
          (await isBehind(db, userId)) || hasDeliverySince(db, userId, leftAt),
        clock,
        log,
      }),
    log,
  );
  const loops = [connection.loop, watching, queueing, invitingBack];

  async function onTransaction({ events }: Transaction): Promise<void> {
    if (await storeMembershipEvents(db, events, names, clock())) invitingBack.wake();
    metrics.countTransaction();
  }
  const status: StatusParts = {
    db,
    metrics,
    noticesUserId: homeserver.userId,
    sourceName: source.name,
    health: () => readHealth(db, { homeserver: connection.problem, accountSource: watching.failure }),
  };
  const internal = createListener(log);
  internal.register(
    appserviceRoutes({ hsToken: config.homeserver.registration.hs_token, ...names, onTransaction }),
  );
  monitoringRoutes(internal, status);
  mountAdminApi(internal, apiTokens(config), (api) => {
    statusRoutes(api, status);
    policyRoutes(api, db);
    consentRoutes(api, { db, mirror, links });
    noticeRoutes(api, { db, mirror, clock, onQueued: () => dispatcher.wake() });
  });

  const external = createListener(log, { trustProxy: config.listeners.public.trusted_proxies });
  const findAccount = async (userId: string): Promise<boolean> => (await mirror.find([userId])).has(userId);
  external.register(consentPage({ db, config, links, findAccount, clock, log }));

  async function stop(): Promise<void> {
    await Promise.all([
      external.close(),
      internal.close(),
      dispatcher.stop(),
      ...loops.map((loop) => loop.stop()),
    ]);
    await leader.release().catch(() => undefined);
    await Promise.all([source.close(), db.close()]);
  }

  try {
    if (draft) await publishFromConfig(db, draft, clock(), log);
    await applyRules(db, config.user_consent, consentContent !== undefined);
    const addresses = {
      public: await listen(external, config.listeners.public, config.locate(['listeners', 'public', 'port'])),
      internal: await listen(
        internal,
        config.listeners.internal,
        config.locate(['listeners', 'internal', 'port']),
      ),
    };
    log.info(addresses, 'Herald is listening');
  } catch (error) {
    await stop();
    throw error;
  }
  for (const loop of loops) loop.start();
  dispatcher.start();
  return { stop };
}
