import type { FastifyInstance, FastifyReply, FastifyRequest } from 'fastify';
import type { Config } from '../../config/load.ts';
import { HeraldError } from '../../runtime/errors.ts';
import type { Log } from '../../runtime/log.ts';
import { PublishedCache } from '../../core/policies/index.ts';
import type { Session } from '../signin/session.ts';
import type { Site } from '../signin/site.ts';
import { agree, withdrawOwn, type ProofParts } from '../../core/ledger/index.ts';
import { readField, readFields, readPreferences } from '../page/fields.ts';
import { sendPrivately } from '../page/layout.ts';
import { Refusal } from '../consent/problem.ts';
import { documentsShown } from '../consent/shown.ts';
import { standingDeeds } from './deeds.ts';
import { holderOf, type Holder } from './holder.ts';
import { pickLanguage } from './language.ts';
import { accountProblemOf, STATUS, type Act } from './problem.ts';
import { RECORD_TYPES, sendRecord, type RecordFormat } from './record.ts';
import { AccountViews } from './views.ts';

export interface AccountParts extends ProofParts {
  config: Config;
  log: Log;
}

declare module 'fastify' {
  interface FastifyContextConfig {
    /** What a form on the account page records, so that its error page can say what was not. */
    act?: Act;
  }
}

const METHOD = 'account_page';
const BODY_LIMIT = 64 * 1024;

/** The routes behind the sign-in, and the scope's error page. */
export function accountPages(scope: FastifyInstance, parts: AccountParts, site: Site): void {
  const { db, clock, log } = parts;
  const cache = new PublishedCache(db);
  const views = new AccountViews(parts, site);
  const holders = new WeakMap<FastifyRequest, Holder>();

  async function identify(request: FastifyRequest): Promise<Holder> {
    const holder = await holderOf({ ...parts, cache }, request);
    holders.set(request, holder);
    return holder;
  }

  function goHome(reply: FastifyReply, done?: Act): FastifyReply {
    return reply.header('cache-control', 'no-store').redirect(site.path + (done ? `?done=${done}` : ''), 303);
  }

  /** The answer follows the commit and reads nothing more, so it cannot report as lost what was kept. */
  function form(
    path: string,
    act: Act,
    commit: (holder: Holder, request: FastifyRequest) => Promise<void>,
  ): void {
    scope.post(path, { bodyLimit: BODY_LIMIT, config: { act } }, async (request, reply) => {
      await commit(await identify(request), request);
      return goHome(reply, act);
    });
  }

  scope.get('/', async (request, reply) =>
    sendPrivately(reply, await views.overview(await identify(request), readField(request, 'done'))),
  );

  scope.get('/review', async (request, reply) => {
    const page = await views.review(await identify(request));
    return page ? sendPrivately(reply, page) : goHome(reply);
  });
  form('/review', 'accept', async ({ userId, preferences }, request) => {
    const fields = readFields(request);
    if (fields.documents.length === 0) throw new Refusal('malformed');
    const documents = await documentsShown(cache, fields, preferences);
    const agreeing = { userId, documents, method: METHOD, language: preferences.forNotices(documents) };
    if (!(await agree(db, agreeing, clock()))) throw new Refusal('unknownUser');
    log.info({ user_id: userId, documents: documents.map(({ path }) => path) }, 'Agreement recorded');
    parts.wake();
  });

  scope.get<{ Params: { id: string } }>('/agreements/:id', async (request, reply) =>
    sendPrivately(reply, (await views.agreement(await identify(request), request.params.id)) ?? notFound()),
  );

  scope.get('/withdraw', async (request, reply) => {
    const [holder, policy] = [await identify(request), readField(request, 'policy')];
    const deed = (await standingDeeds(db, holder)).find(({ policy_id }) => policy_id === policy);
    return deed ? sendPrivately(reply, await views.withdrawal(holder, deed)) : goHome(reply);
  });
  form('/withdraw', 'withdraw', async ({ userId }, request) => {
    const policy = readField(request, 'policy');
    if (policy === undefined) throw new Refusal('malformed');
    const { added } = await withdrawOwn(parts, { user: userId, policy, method: METHOD });
    if (added) log.info({ user_id: userId, policy_id: policy }, 'Withdrawal recorded');
  });

  scope.get('/language', (_request, reply) => goHome(reply));
  form('/language', 'language', (holder, request) =>
    pickLanguage(db, holder, readField(request, 'language')),
  );

  for (const format of Object.keys(RECORD_TYPES) as RecordFormat[]) {
    scope.get(`/record.${format}`, async (request, reply) =>
      sendRecord(db, reply, (await identify(request)).userId, format),
    );
  }

  // The listener's own answer to an unknown address is JSON.
  const unknown = (request: FastifyRequest): Promise<never> => identify(request).then(notFound);
  scope.get('/*', unknown);
  for (const path of ['/', '/*']) scope.post(path, { bodyLimit: BODY_LIMIT }, unknown);

  scope.setErrorHandler((error, request, reply) => {
    const problem = accountProblemOf(error);
    const { url, config } = request.routeOptions;
    if (STATUS[problem] >= 500) log.error({ err: error, route: url }, 'The account page failed');
    if (problem === 'unavailable') reply.header('retry-after', '30');
    const reader = holders.get(request) ?? {
      preferences: readPreferences(request),
      csrf: (request.session as Session | null)?.csrf,
    };
    return sendPrivately(reply.code(STATUS[problem]), views.problem(reader, problem, config.act));
  });
}

function notFound(): never {
  throw new HeraldError('There is no such page.', { status: 404 });
}
