import type { FastifyInstance } from 'fastify';
import type { Views } from '../views.ts';
import { historyPages, type HistoryParts } from './history-routes.ts';
import { publicPageSender } from './public-page.ts';
import { publishPages, type PublishParts } from './publish-routes.ts';

export type PolicyParts = HistoryParts & PublishParts;

export function policyPages(scope: FastifyInstance, parts: PolicyParts, views: Views): void {
  const sendPublicPage = publicPageSender(parts.config);
  historyPages(scope, parts, views, sendPublicPage);
  publishPages(scope, parts, views, sendPublicPage);
}
