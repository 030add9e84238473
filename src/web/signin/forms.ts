import { setTimeout as sleep } from 'node:timers/promises';
import type { FastifyInstance, FastifyReply, FastifyRequest } from 'fastify';
import type { Field } from '../../../config/providers/types.d.ts';
import { addressOf } from '../../http/client-address.ts';
import { apiTokens, sameSecret } from '../../http/tokens.ts';
import type { Log } from '../../runtime/log.ts';
import { redirectPrivately } from '../page/layout.ts';
import { isActive } from './admission.ts';
import { countAttempt } from './attempts.ts';
import { fieldOf, isGenuine, safeNext, type Cookies } from './browser.ts';
import { Keys } from '../../http/keys.ts';
import { Links } from './links.ts';
import type { SignInPages } from './pages.ts';
import { PROBLEM_STATUS, Refusal } from './problem.ts';
import { typedUserId, type Identity, type SignInParts } from './providers/chain.ts';
import { API_TOKEN, NOTICE_LINK } from './providers/start.ts';
import type { Sessions } from './sessions.ts';
import type { Site } from './site.ts';

const ROUTE = { config: { anonymous: true }, bodyLimit: 16 * 1024 };
// Longer than Synapse takes to hash a password, which it does only for an account that exists.
const LEAST_REFUSAL_MS = 750;

interface SiteParts {
  site: Site;
  cookies: Cookies;
  pages: SignInPages;
  sessions: Sessions;
}

/** The routes for signing in and out. */
export function signInForms(scope: FastifyInstance, parts: SignInParts, siteParts: SiteParts): void {
  const { config, db, clock, log, mirror, providers } = parts;
  const { site, cookies, pages, sessions } = siteParts;
  const keys = new Keys(config);
  const links = new Links(parts, site.name);
  const csrfFor = (reply: FastifyReply): string => keys.mark('form', site.name, cookies.browser(reply));
  const nextOf = ({ body, query }: FastifyRequest): string => safeNext(site, fieldOf(body ?? query, 'next'));
  const signInAt = (next: string): string => `${site.path}/signin?${new URLSearchParams({ next })}`;

  async function showForms(reply: FastifyReply, values: object): Promise<FastifyReply> {
    const { body } = reply.request;
    const next = nextOf(reply.request);
    const types = await providers.offered(site.name);
    const tried = types.find(({ type }) => type === fieldOf(body, 'type'));
    const typed = (name: string): string => fieldOf(body, name);
    const form = { types, tried, typed, next, csrf: csrfFor(reply) };
    return pages.send(reply, 'forms', { ...values, ...form }, signInAt(next));
  }

  function requireGenuine({ request }: FastifyReply): string {
    const browser = cookies.read(request, 'browser');
    if (browser && isGenuine(request, site, keys.mark('form', site.name, browser))) return browser;
    throw new Refusal('staleForm');
  }

  async function admit(
    reply: FastifyReply,
    identity: Identity,
    next: string,
    sessionId?: string,
  ): Promise<FastifyReply> {
    const id = await sessions.open(identity, cookies.browser(reply), sessionId);
    if (!id) throw new Refusal('noRole');
    await sessions.close(cookies.read(reply.request, 'session'));
    cookies.write(reply, 'session', id, config.signin.session_lifetime);
    const { userId, provider } = identity;
    if (userId) {
      cookies.write(reply, 'known', keys.mark('known', userId.toLowerCase()));
      await links.reset(userId);
    }
    log.info({ site: site.name, provider, user_id: userId }, 'Signed in');
    return redirectPrivately(reply, next);
  }

  /** The login type that was posted, with its declared fields and no others. */
  async function readForm({ body }: FastifyRequest): Promise<[string, Record<string, string>]> {
    const form = (await providers.offered(site.name)).find(({ type }) => type === fieldOf(body, 'type'));
    if (!form) throw new Refusal('notOffered');
    const read = ({ name, secret }: Field): string =>
      secret ? fieldOf(body, name) : fieldOf(body, name).trim();
    const fields = Object.fromEntries(form.fields.map((field) => [field.name, read(field)]));
    if (Object.values(fields).includes('')) throw new Refusal('incomplete');
    return [form.type, fields];
  }

  async function signIn(request: FastifyRequest, reply: FastifyReply): Promise<FastifyReply> {
    requireGenuine(reply);
    const [type, fields] = await readForm(request);
    const [address, next] = [addressOf(request), nextOf(request)];
    const typedId = typedUserId(fields.user ?? '', config.server_name);
    const name = (typedId ?? fields.user)?.toLowerCase();
    const known = sameSecret(cookies.read(request, 'known') ?? '', keys.mark('known', name ?? ''));
    // Links have a cap of their own for each user.
    const attempt = { address, type, known, name: type === NOTICE_LINK ? undefined : name };
    const uncount = await countAttempt(db, keys, attempt, clock());
    if (typeof uncount === 'number') throw new Refusal('tooMany', uncount);
    if (type === API_TOKEN) {
      const token = apiTokens(config).find((each) => sameSecret(fields.token?.trim() ?? '', each.token));
      if (!token) throw new Refusal('wrong');
      await uncount();
      return admit(reply, { provider: API_TOKEN, token }, next);
    }

    const leastTime = sleep(LEAST_REFUSAL_MS);
    if (type === NOTICE_LINK) {
      // Not awaited: neither its time nor its failure may tell whether the account exists.
      if (typedId) {
        links
          .send({ userId: typedId, address, known, next, language: pages.languageOf(request) })
          .catch((err: unknown) => log.error({ err }, 'A sign-in link was not queued'));
      }
      await leastTime;
      const minutes = Math.ceil(config.signin.link_lifetime / 60_000);
      const room = config.server_notices.room_name;
      return pages.send(reply, 'sent', { room, minutes, back: signInAt(next) });
    }
    const identity = await providers
      .identify(type, fields, { site: site.name, address })
      .catch(async (error) => {
        await leastTime;
        throw error;
      });
    await uncount();
    return admit(reply, identity, next);
  }

  async function showLink({ query }: FastifyRequest, reply: FastifyReply): Promise<FastifyReply> {
    const secret = fieldOf(query, 'secret');
    const link = providers.has(NOTICE_LINK) && (await links.find(secret));
    if (!link) throw new Refusal('deadLink');
    return pages.send(reply, 'confirm', { user_id: link.user_id, secret, csrf: csrfFor(reply) });
  }

  async function spendLink(request: FastifyRequest, reply: FastifyReply): Promise<FastifyReply> {
    const secret = fieldOf(request.body, 'secret');
    const sessionId = keys.mark('session', requireGenuine(reply), secret);
    const link = providers.has(NOTICE_LINK) && (await links.spend(secret));
    if (link && (await isActive(mirror, link.user_id))) {
      const identity = { provider: NOTICE_LINK, userId: link.user_id };
      return admit(reply, identity, safeNext(site, link.next), sessionId);
    }
    // On a double click, the browser drops the first reply. It is given the same session again.
    await sleep(LEAST_REFUSAL_MS);
    if (!(await sessions.find(sessionId))) throw new Refusal('deadLink');
    cookies.write(reply, 'session', sessionId, config.signin.session_lifetime);
    return redirectPrivately(reply, site.path);
  }

  async function signOut(request: FastifyRequest, reply: FastifyReply): Promise<FastifyReply> {
    const id = cookies.read(request, 'session');
    const session = await sessions.find(id);
    if (session) {
      if (!isGenuine(request, site, session.csrf))
        return pages.send(reply.code(403), 'unsent', { why: 'forged' });
      await sessions.close(id, session);
      cookies.clear(reply, 'session');
      cookies.clear(reply, 'browser');
      const { userId, provider } = session;
      if (userId) await providers.signedOut({ userId, provider, site: site.name });
    }
    return reply.redirect(`${site.path}/signin?out=1`, 303);
  }

  scope.setErrorHandler((error, _request, reply) => {
    const { problem, waitSeconds } = error instanceof Refusal ? error : refusalFor(error, log);
    if (problem === 'tooMany') reply.header('retry-after', waitSeconds);
    const minutes = problem === 'tooMany' && Math.ceil(waitSeconds / 60);
    return showForms(reply.code(PROBLEM_STATUS[problem]), { problem, minutes });
  });
  scope.get('/signin', ROUTE, async (request, reply) =>
    (await sessions.find(cookies.read(request, 'session')))
      ? redirectPrivately(reply, nextOf(request))
      : showForms(reply, { signedOut: fieldOf(request.query, 'out') }),
  );
  scope.post('/signin', ROUTE, signIn);
  scope.get('/signin/link', ROUTE, showLink);
  scope.post('/signin/link', ROUTE, spendLink);
  scope.post('/signout', ROUTE, signOut);
}

function refusalFor(error: unknown, log: Log): Refusal {
  const { statusCode = 500 } = Object(error) as { statusCode?: number };
  if (statusCode < 500) return new Refusal(statusCode === 429 ? 'tooMany' : 'wrong');
  log.error({ err: error }, 'A sign-in page failed');
  return new Refusal('unavailable');
}
