import type { FastifyInstance } from 'fastify';
import { compileValidator } from '../../http/validation.ts';
import { requireSignIn, type SignInParts } from '../signin/routes.ts';
import { siteOf } from '../signin/site.ts';
import { requireRoles } from './access.ts';
import { serveAssets } from './assets.ts';
import { auditPages } from './audit/routes.ts';
import { acceptForms } from './form.ts';
import { noticePages, type NoticeParts } from './notices/routes.ts';
import { overviewPages, type OverviewParts } from './overview/routes.ts';
import { peoplePages, type PeopleParts } from './people/routes.ts';
import type { PolicyParts } from './policies/editing.ts';
import { historyPages } from './policies/history-routes.ts';
import { publishPages } from './policies/publish-routes.ts';
import { explainProblems } from './problem.ts';
import { Views } from './views.ts';

type ConsoleParts = SignInParts & OverviewParts & PolicyParts & NoticeParts & PeopleParts;

export function mountConsole(listener: FastifyInstance, parts: ConsoleParts): void {
  const site = siteOf(parts.config, 'console');
  const views = new Views(parts.config, site);
  listener.register(
    async (scope) => {
      scope.setValidatorCompiler(compileValidator);
      await acceptForms(scope);
      await requireSignIn(scope, parts, site);
      requireRoles(scope, parts);
      explainProblems(scope, views, parts.log);
      serveAssets(scope);
      overviewPages(scope, parts, views);
      historyPages(scope, parts, views);
      publishPages(scope, parts, views);
      noticePages(scope, parts, views);
      peoplePages(scope, parts, views);
      auditPages(scope, parts, views);
    },
    { prefix: '/console' },
  );
}
