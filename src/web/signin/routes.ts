import cookie from '@fastify/cookie';
import type { FastifyInstance } from 'fastify';
import { Cookies, fieldOf, isGenuine, safeNext } from './browser.ts';
import { signInForms } from './forms.ts';
import { SignInPages } from './pages.ts';
import type { SignInParts } from './providers/chain.ts';
import { Sessions } from './sessions.ts';
import type { Site } from './site.ts';

export type { SignInParts };

const READS = ['GET', 'HEAD'];

/** Adds the sign-in pages to a scope, and keeps those without a session out of its other routes. */
export async function requireSignIn(scope: FastifyInstance, parts: SignInParts, site: Site): Promise<void> {
  const cookies = new Cookies(site);
  const pages = new SignInPages(parts.config, site);
  const sessions = new Sessions(parts, site.name);
  await scope.register(cookie);
  scope.decorateRequest('session', null as never);

  scope.addHook('onRequest', async (request, reply) => {
    const { anonymous, fragment } = request.routeOptions.config;
    if (anonymous) return;
    const session = await sessions.find(cookies.read(request, 'session'));
    if (session) return void (request.session = session);
    reply.header('cache-control', 'no-store');
    if (fragment) return reply.code(401).send();
    if (!READS.includes(request.method)) return pages.send(reply.code(401), 'unsent', { why: 'expired' });
    const next = safeNext(site, site.path + request.url.slice(scope.prefix.length));
    const lang = fieldOf(request.query, 'lang');
    const query = String(new URLSearchParams({ ...(next !== site.path && { next }), ...(lang && { lang }) }));
    return reply.redirect(`${site.path}/signin${query && `?${query}`}`, 303);
  });

  scope.addHook('preValidation', async (request, reply) => {
    if (!request.session || READS.includes(request.method)) return;
    if (!isGenuine(request, site, request.session.csrf))
      return pages.send(reply.code(403), 'unsent', { why: 'forged' });
  });

  await scope.register(async (own) => signInForms(own, parts, { site, cookies, pages, sessions }));
}
