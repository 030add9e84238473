import type { FastifyInstance } from 'fastify';
import { accountRoutes } from '../api/accounts.ts';
import { appserviceRoutes, type Transaction } from '../integrations/appservice/routes.ts';
import { backupRoutes } from '../api/backup.ts';
import { letEventsGather } from '../integrations/appservice/gathering.ts';
import { moduleRoutes } from '../integrations/module/routes.ts';
import { consentPage } from '../web/consent/routes.ts';
import { previewAsking } from '../core/consent/index.ts';
import { takeoverRoutes } from '../api/takeover.ts';
import { consentRoutes } from '../api/consent.ts';
import { versionRoutes } from '../api/versions.ts';
import { mountAccountPage } from '../web/account/routes.ts';
import { mountConsole } from '../web/console/routes.ts';
import { examineService } from '../doctor/examine.ts';
import { mountAdminApi } from '../http/admin-api.ts';
import { createListener } from '../http/listener.ts';
import { limitRate } from '../http/rate-limit.ts';
import { apiTokens } from '../http/tokens.ts';
import { noticeRoutes } from '../api/notices.ts';
import { synapseNoticeApi } from '../api/synapse/notices.ts';
import { policyRoutes } from '../api/policies.ts';
import { storeMembershipEvents, storeReceipts } from '../core/rooms/index.ts';
import { roomRoutes } from '../api/rooms.ts';
import { readHealth, type Health } from '../integrations/monitoring/health.ts';
import { monitoringRoutes, statusRoutes } from '../api/status.ts';
import { mountTermsApi } from '../integrations/terms/routes.ts';
import type { Parts } from './parts.ts';

export function internalListener(parts: Parts): FastifyInstance {
  const { config, db, clock, connection, metrics } = parts;

  async function onTransaction({ events, ephemeral }: Transaction): Promise<void> {
    if (await storeMembershipEvents(db, events, parts, clock())) parts.tasks.wake('invite_back');
    if (events.length > 0) parts.tasks.wake();
    await storeReceipts(db, ephemeral);
    metrics.countTransaction();
    if (parts.dispatcher.busy) await letEventsGather(events);
  }
  const accountSource = (): string | undefined =>
    parts.tasks.reports().find(({ name, failing }) => name === 'accounts' && failing)?.last_error ??
    undefined;
  const health = (): Promise<Health> =>
    readHealth(db, { homeserver: connection.problem, accountSource: accountSource() });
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
    listener.register(async (scope) =>
      (await import('../integrations/identity/routes.ts')).identityApi(scope, parts),
    );
  }
  if (parts.config.account_page.enabled) mountAccountPage(listener, parts);
  return listener;
}
