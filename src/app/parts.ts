import { randomBytes } from 'node:crypto';
import { openSource } from '../core/accounts/index.ts';
import type { Clock } from '../runtime/clock.ts';
import type { Config } from '../config/load.ts';
import {
  blockedKind,
  checkLinks,
  consentKinds,
  ConsentLinks,
  recordRequests,
  releaseIfBack,
  whoIsBehind,
  type ConsentContent,
} from '../core/consent/index.ts';
import type { LedgerParts } from '../core/ledger/index.ts';
import type { Database } from '../db/database.ts';
import { keepSetting } from '../db/settings.ts';
import {
  Dispatcher,
  isSending,
  sendAgain,
  tryAgainAfterInvite,
  tryAgainNow,
  TryAgainTask,
  whenSent,
} from '../core/delivery/index.ts';
import { probeToken } from '../http/tokens.ts';
import type { Log } from '../runtime/log.ts';
import { Connection } from '../matrix/connection.ts';
import { Homeserver } from '../matrix/homeserver.ts';
import { Means } from '../matrix/on-behalf.ts';
import { announcementKinds, createPlanner, type NoticeKinds } from '../core/notices/index.ts';
import { NoticeRooms } from '../core/rooms/index.ts';
import { linkNotice } from '../web/signin/link-notice.ts';
import type { Providers } from '../web/signin/providers/chain.ts';
import type { ProviderModule } from '../web/signin/providers/load.ts';
import { startProviders } from '../web/signin/providers/start.ts';
import { Metrics } from '../integrations/monitoring/metrics.ts';
import type { Runner } from '../jobs/runner.ts';
import { resetRelay } from '../integrations/relay/queue.ts';
import { createWriters } from './reactions.ts';

export interface Basics {
  config: Config;
  db: Database;
  clock: Clock;
  log: Log;
  consentContent: ConsentContent;
  providerModules: ProviderModule[];
  /** Says that there is new work, so that it starts now and not at the next poll. */
  wake: () => void;
  tasks: Runner;
}

/** Handed whole to each feature, whose own parameter type names the few that it uses. */
export interface Parts extends Basics, LedgerParts {
  noticesUserId: string;
  homeserver: Homeserver;
  /** For acting in a user's name. Undefined with neither the module nor the tag registration. */
  means: Means | undefined;
  connection: Connection;
  links: ConsentLinks;
  kinds: NoticeKinds;
  rooms: NoticeRooms;
  dispatcher: Dispatcher;
  metrics: Metrics;
  providers: Providers;
}

export async function assemble(basics: Basics): Promise<Parts> {
  const { config, db, clock, log, wake } = basics;
  const secret =
    config.form_secret ?? (await keepSetting(db, 'form_secret', randomBytes(32).toString('hex')));
  const links = new ConsentLinks(config.public_baseurl, secret, config.server_name);
  const homeserver = new Homeserver(config);
  const means = Means.from(config);
  if (!config.user_consent?.relay_to_synapse) await resetRelay(db);
  const source = openSource(config, homeserver, log, { db, whoIsBehind });
  const names = { serverName: config.server_name, noticesUserId: homeserver.userId };
  const shared = { ...basics, ...names, links, homeserver, means, source };
  const kinds = {
    ...consentKinds(shared),
    ...announcementKinds(shared),
    blocked: blockedKind(shared),
    signin: linkNotice(shared),
  };

  const { ledger, mirror } = createWriters({ ...shared, kinds });
  const providers = await startProviders(basics.providerModules, { ...shared, mirror });
  const deliveries = { isSending, sendAgain, whenSent, tryAgainNow, tryAgainAfterInvite };
  const rooms = new NoticeRooms({ ...shared, probeToken: probeToken(config), deliveries, checkLinks });
  const tryingAgain = new TryAgainTask({ ...basics, ready: (): boolean => connection.up });
  const tryingAgainLoop = basics.tasks.add(tryingAgain);
  const connection = new Connection(homeserver, log, {
    prepare: () => rooms.prepare(),
    resume(): void {
      tryingAgain.startOver();
      tryingAgainLoop.wake();
      wake();
    },
  });
  const metrics = new Metrics(db);
  const dispatcher = new Dispatcher({
    ...shared,
    connection,
    rooms,
    planner: createPlanner({ db, mirror, kinds, clock }),
    settings: config.delivery,
    async whileRecording(sql, deliveryIds): Promise<() => void> {
      await recordRequests(sql, deliveryIds);
      await releaseIfBack(sql, deliveryIds, clock());
      return rooms.noteOpened(sql);
    },
    onOutcome: (outcome) => metrics.countOutcome(outcome),
  });
  return { ...shared, kinds, ledger, mirror, rooms, connection, metrics, dispatcher, providers };
}
