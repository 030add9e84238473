import type { FastifyInstance } from 'fastify';
import type { AuditParts } from '../../http/auditing.ts';
import { compileValidator } from '../../http/validation.ts';
import { requireSignIn, type SignInParts } from '../signin/routes.ts';
import { siteOf } from '../signin/site.ts';
import { requireRoles } from './access.ts';
import { Assets } from './assets.ts';
import { auditPages } from './audit/routes.ts';
import { acceptForms } from './form.ts';
import { noticePages, type NoticeParts } from './notices/routes.ts';
import { overviewPages, type OverviewParts } from './overview/routes.ts';
import { peoplePages, type PeopleParts } from './people/routes.ts';
import { policyPages, type PolicyParts } from './policies/routes.ts';
import { explainProblems } from './problem.ts';
import { Views } from './views.ts';

export type ConsoleParts = SignInParts & AuditParts & OverviewParts & PolicyParts & NoticeParts & PeopleParts;

export function mountConsole(listener: FastifyInstance, parts: ConsoleParts): void {
  const site = siteOf(parts.config, 'console');
  const assets = new Assets();
  const views = new Views(parts.config, site, assets);
  listener.register(
    async (scope) => {
      scope.setValidatorCompiler(compileValidator);
      await acceptForms(scope);
      await requireSignIn(scope, parts, site);
      requireRoles(scope, parts);
      explainProblems(scope, views, parts.log);
      assets.serve(scope);
      overviewPages(scope, parts, views);
      policyPages(scope, parts, views);
      noticePages(scope, parts, views);
      peoplePages(scope, parts, views);
      auditPages(scope, parts, views);
    },
    { prefix: '/console' },
  );
}
