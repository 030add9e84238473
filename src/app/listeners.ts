import type { FastifyInstance } from 'fastify';
import { accountRoutes } from '../api/accounts.ts';
import { backupRoutes } from '../api/backup.ts';
import { consentRoutes } from '../api/consent.ts';
import { noticeRoutes } from '../api/notices.ts';
import { policyRoutes } from '../api/policies.ts';
import { roomRoutes } from '../api/rooms.ts';
import { monitoringRoutes, statusRoutes } from '../api/status.ts';
import { synapseNoticeApi } from '../api/synapse/notices.ts';
import { reachRoutes } from '../api/reach.ts';
import { takeoverRoutes } from '../api/takeover.ts';
import { versionRoutes } from '../api/versions.ts';
import { previewAsking } from '../core/consent/index.ts';
import { storeEvents, storeReceipts } from '../core/rooms/index.ts';
import { examineService } from '../doctor/examine.ts';
import { mountAdminApi } from '../http/admin-api.ts';
import { createListener } from '../http/listener.ts';
import { limitRate } from '../http/rate-limit.ts';
import { apiTokens } from '../http/tokens.ts';
import { appserviceRoutes, letEventsGather, type Transaction } from '../integrations/appservice/routes.ts';
import { moduleRoutes } from '../integrations/module/routes.ts';
import { readHealth, rewordErrors, type Health } from '../integrations/monitoring/health.ts';
import { hideSecrets } from '../integrations/monitoring/secrets.ts';
import { mountTermsApi } from '../integrations/terms/routes.ts';
import { mountAccountPage } from '../web/account/routes.ts';
import { consentPage } from '../web/consent/routes.ts';
import { mountConsole } from '../web/console/routes.ts';
import type { Parts } from './parts.ts';

export function internalListener(parts: Parts): FastifyInstance {
  const { config, db, connection, rooms, tasks } = parts;

  async function onTransaction({ events, ephemeral }: Transaction): Promise<void> {
    if (await storeEvents(rooms.parts, events)) tasks.wake('invite_back');
    if (events.length > 0) tasks.wake();
    await storeReceipts(rooms.parts, ephemeral);
    parts.metrics.countTransaction();
    if (parts.dispatcher.busy) await letEventsGather(events);
  }

  async function health(): Promise<Health> {
    const found = await readHealth(db, { homeserver: connection.problem, tasks: tasks.reports() });
    return rewordErrors(found, (error) => hideSecrets(error, config));
  }
  const status = { ...parts, health };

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
    reachRoutes(api, parts);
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
    listener.register(async (scope) =>
      (await import('../web/identity/routes.ts')).identityService(scope, parts),
    );
  }
  if (parts.config.account_page.enabled) mountAccountPage(listener, parts);
  return listener;
}
