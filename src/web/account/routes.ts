import formbody from '@fastify/formbody';
import type { FastifyInstance } from 'fastify';
import { requireSignIn, type SignInParts } from '../signin/routes.ts';
import { siteOf } from '../signin/site.ts';
import { accountPages, type AccountParts } from './pages.ts';

export function mountAccountPage(listener: FastifyInstance, parts: SignInParts & AccountParts): void {
  const site = siteOf(parts.config, 'account');
  listener.register(
    async (scope) => {
      scope.removeAllContentTypeParsers();
      await scope.register(formbody);
      await requireSignIn(scope, parts, site);
      accountPages(scope, parts, site);
    },
    { prefix: '/account' },
  );
}
