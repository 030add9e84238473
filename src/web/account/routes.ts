// The account page: where users read their agreements, give them and withdraw them.
import formbody from '@fastify/formbody';
import type { FastifyInstance, FastifyReply, FastifyRequest } from 'fastify';
import { agree, withdraw, type LedgerParts } from '../../core/ledger/index.ts';
import { HeraldError } from '../../runtime/errors.ts';
import { readAgreement } from '../consent/submitted.ts';
import { pageTools } from '../consent/tools.ts';
import { readField, readFields, readPreferences } from '../page/fields.ts';
import { redirectPrivately, sendPrivately, type Page } from '../page/layout.ts';
import { problemOf, Refusal, setStatus, type Problem } from '../page/problem.ts';
import { requireSignIn, type SignInParts } from '../signin/routes.ts';
import { siteOf, type Session } from '../signin/site.ts';
import { sendDownload } from './download.ts';
import { AccountPages, type FormName } from './pages.ts';
import { pickLanguage, readUser, type User } from './user.ts';

type AccountParts = SignInParts & LedgerParts;

declare module 'fastify' {
  interface FastifyContextConfig {
    /** Lets the account page's error page say what was not saved. */
    form?: FormName;
  }
}

const METHOD = 'account_page';
const BODY_LIMIT = 64 * 1024;
// A `HeraldError` is written in English for an admin, so only its status is used.
const PROBLEM_BY_STATUS: Record<number, Problem> = {
  400: 'malformed',
  404: 'notFound',
  409: 'notFound',
  429: 'tooManyRequests',
};

export function mountAccountPage(listener: FastifyInstance, parts: AccountParts): void {
  const site = siteOf(parts.config, 'account');
  const plugin = async (scope: FastifyInstance): Promise<void> => {
    scope.removeAllContentTypeParsers();
    await scope.register(formbody);
    await requireSignIn(scope, parts, site);
    accountRoutes(scope, parts, site.path);
  };
  listener.register(plugin, { prefix: '/account' });
}

function accountRoutes(scope: FastifyInstance, parts: AccountParts, home: string): void {
  const { db, log } = parts;
  const tools = pageTools(parts, ['account/style.css']);
  const pages = new AccountPages(tools, home);
  const users = new WeakMap<FastifyRequest, User>();

  async function identify(request: FastifyRequest): Promise<User> {
    const user = await readUser(tools, parts.mirror, request);
    users.set(request, user);
    return user;
  }

  /** With no page to show, the user is sent to the first one. */
  function page(
    path: string,
    show: (user: User, request: FastifyRequest) => Promise<Page | undefined>,
  ): void {
    scope.get(path, async (request, reply) => {
      const shown = await show(await identify(request), request);
      return shown ? sendPrivately(reply, shown) : redirectPrivately(reply, home);
    });
  }

  /** The reply follows the commit and reads nothing more, so it cannot report as lost what was kept. */
  function form(
    path: string,
    name: FormName,
    save: (user: User, request: FastifyRequest) => Promise<void>,
  ): void {
    scope.post(path, { bodyLimit: BODY_LIMIT, config: { form: name } }, async (request, reply) => {
      await save(await identify(request), request);
      return redirectPrivately(reply, `${home}?done=${name}`);
    });
  }

  page('/', (user, request) => pages.overview(user, readField(request, 'done')));
  page(
    '/agreements/:id',
    async (user, { params }) => (await pages.agreement(user, (params as { id: string }).id)) ?? notFound(),
  );

  page('/review', (user) => pages.review(user));
  form('/review', 'accept', async ({ userId, preferences }, request) => {
    const fields = readFields(request);
    if (fields.documents.length === 0) throw new Refusal('malformed');
    const { documents, language } = await readAgreement(tools, fields, preferences);
    if (!(await agree(parts, { userId, documents, language, method: METHOD })))
      throw new Refusal('unknownUser');
    log.info({ user_id: userId, documents: documents.map(({ path }) => path) }, 'Agreement recorded');
    parts.wake();
  });

  page('/withdraw', (user, request) => pages.withdrawal(user, readField(request, 'policy')));
  form('/withdraw', 'withdraw', async ({ userId }, request) => {
    const policy = readField(request, 'policy');
    if (policy === undefined) throw new Refusal('malformed');
    const { added } = await withdraw(parts, { user: userId, policy, method: METHOD });
    if (added) log.info({ user_id: userId, policy_id: policy }, 'Withdrawal recorded');
  });

  scope.get('/language', (_request, reply) => redirectPrivately(reply, home));
  form('/language', 'language', (user, request) => pickLanguage(tools, user, readField(request, 'language')));

  for (const format of ['csv', 'json'] as const) {
    scope.get(`/record.${format}`, async (request, reply) =>
      sendDownload(db, reply, (await identify(request)).userId, format),
    );
  }

  // The listener's own reply to an unknown address is JSON.
  page('/*', notFound);
  for (const path of ['/', '/*'])
    scope.post(path, { bodyLimit: BODY_LIMIT }, (request) => identify(request).then(notFound));

  scope.setErrorHandler((error, request, reply): FastifyReply => {
    const problem = (error instanceof HeraldError && PROBLEM_BY_STATUS[error.status]) || problemOf(error);
    const { url, config } = request.routeOptions;
    if (setStatus(reply, problem).statusCode >= 500)
      log.error({ err: error, route: url }, 'The account page failed');
    const csrf = (request.session as Session | null)?.csrf;
    const preferences = users.get(request)?.preferences ?? readPreferences(request);
    return sendPrivately(reply, pages.problem({ preferences, csrf }, problem, config.form));
  });
}

function notFound(): never {
  throw new Refusal('notFound');
}
