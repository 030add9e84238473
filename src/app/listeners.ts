import type { FastifyInstance } from 'fastify';
import { accountRoutes } from '../accounts/routes.ts';
import { appserviceRoutes, type Transaction } from '../appservice/routes.ts';
import { backupRoutes } from '../backup/routes.ts';
import { letEventsGather } from '../appservice/gathering.ts';
import { moduleRoutes } from '../consent/gate/routes.ts';
import { consentPage } from '../consent/page/routes.ts';
import { previewAsking } from '../consent/asking/preview.ts';
import { takeoverRoutes } from '../consent/relay/standing.ts';
import { consentRoutes } from '../consent/routes.ts';
import { versionRoutes } from '../consent/version-report.ts';
import { mountAccountPage } from '../consent/account/routes.ts';
import { mountConsole } from '../console/routes.ts';
import { examineService } from '../doctor/examine.ts';
import { mountAdminApi } from '../http/admin-api.ts';
import { createListener } from '../http/listener.ts';
import { limitRate } from '../http/rate-limit.ts';
import { apiTokens } from '../http/tokens.ts';
import { noticeRoutes } from '../notices/routes.ts';
import { synapseNoticeApi } from '../notices/synapse-api.ts';
import { policyRoutes } from '../policies/routes.ts';
import { storeMembershipEvents } from '../rooms/membership-events.ts';
import { storeReceipts } from '../rooms/receipts.ts';
import { roomRoutes } from '../rooms/routes.ts';
import { readHealth, type Health } from '../status/health.ts';
import { monitoringRoutes, statusRoutes } from '../status/routes.ts';
import { mountTermsApi } from '../terms/routes.ts';
import type { Loops } from './loops.ts';
import type { Parts } from './parts.ts';

export function internalListener(parts: Parts, loops: Loops): FastifyInstance {
  const { config, db, clock, connection, metrics } = parts;

  async function onTransaction({ events, ephemeral }: Transaction): Promise<void> {
    if (await storeMembershipEvents(db, events, parts, clock())) loops.invitingBack.wake();
    if (events.length > 0) parts.tempo.stir();
    await storeReceipts(db, ephemeral);
    metrics.countTransaction();
    if (parts.dispatcher.busy) await letEventsGather(events);
  }
  const health = (): Promise<Health> =>
    readHealth(db, { homeserver: connection.problem, accountSource: loops.watching.failure });
  const status = { ...parts, sourceName: parts.source.name, health };

  const listener = createListener(parts.log, { trustProxy: config.listeners.internal.trusted_proxies });
  listener.register(
    appserviceRoutes({ ...parts, hsToken: config.homeserver.registration.hs_token, onTransaction }),
  );
  listener.register(synapseNoticeApi(parts));
  if (config.synapse_module) listener.register(moduleRoutes(parts, config.synapse_module.token));
  monitoringRoutes(listener, status);
  mountAdminApi(listener, { ...parts, tokens: apiTokens(config) }, (api) => {
    statusRoutes(api, status);
    accountRoutes(api, parts);
    policyRoutes(api, { ...parts, preview: (draft) => previewAsking(parts, draft) });
    backupRoutes(api, parts);
    consentRoutes(api, parts);
    noticeRoutes(api, parts);
    roomRoutes(api, parts);
    takeoverRoutes(api, parts);
    versionRoutes(api, parts);
  });
  mountConsole(listener, {
    ...status,
    preview: (draft) => previewAsking(parts, draft),
    examine: () => examineService(config, db),
  });
  return listener;
}

export function publicListener(parts: Parts): FastifyInstance {
  const { trusted_proxies, requests_per_minute } = parts.config.listeners.public;
  const listener = createListener(parts.log, { trustProxy: trusted_proxies, requestTimeout: 30_000 });
  limitRate(listener, requests_per_minute);
  const findAccount = async (userId: string): Promise<boolean> =>
    (await parts.mirror.find([userId])).has(userId);
  listener.register(consentPage({ ...parts, findAccount }));
  mountTermsApi(listener, parts);
  if (parts.config.identity.enabled) {
    // Loaded only now, with its libraries for phone numbers and keys.
    listener.register(async (scope) => (await import('../identity/routes.ts')).identityApi(scope, parts));
  }
  if (parts.config.account_page.enabled) mountAccountPage(listener, parts);
  return listener;
}
