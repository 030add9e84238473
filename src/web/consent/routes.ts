import type { FastifyPluginAsync, FastifyReply, FastifyRequest } from 'fastify';
import type { Clock } from '../../runtime/clock.ts';
import type { Config } from '../../config/load.ts';
import type { Database } from '../../db/database.ts';
import type { Log } from '../../runtime/log.ts';
import { asLocalUserId } from '../../matrix/user-id.ts';
import { CONFIG_POLICY_ID, PublishedCache, readSuccessPages } from '../../core/policies/index.ts';
import { agree, agreeTogether, type Agreeing } from '../../core/ledger/index.ts';
import type { ConsentLinks } from '../../core/consent/index.ts';
import { inBatches } from './batches.ts';
import { acceptForms, readFields, readPreferences, type Fields } from '../page/fields.ts';
import type { Preferences } from '../page/languages.ts';
import { Layout, sendPrivately, type Page } from '../page/layout.ts';
import { PersonalViews, ROOT, type Visitor } from './personal-views.ts';
import { PROBLEM_STATUS, problemOf, Refusal } from './problem.ts';
import { publicRoutes } from './public-routes.ts';
import { PublicViews } from './public-views.ts';
import { documentsShown } from './shown.ts';
import { standingsOf } from './standing.ts';
import { Texts } from './texts.ts';

export interface ConsentPageOptions {
  db: Database;
  config: Config;
  links: ConsentLinks;
  clock: Clock;
  log: Log;
  /** Whether the account exists. If it does, Herald's own table has it afterwards. */
  findAccount: (userId: string) => Promise<boolean>;
}

const PATH = '/_matrix/consent';
// Fastify's own request log would hold the personal link.
const ROUTE = { logLevel: 'silent', bodyLimit: 64 * 1024 } as const;

export function consentPage({
  db,
  config,
  links,
  clock,
  log,
  findAccount,
}: ConsentPageOptions): FastifyPluginAsync {
  const cache = new PublishedCache(db);
  const layout = new Layout(config);
  const texts = new Texts(db);
  const publicViews = new PublicViews(layout, texts);
  const successPages = readSuccessPages(config);
  const views = new PersonalViews({ layout, texts, publicViews, successPages, clock, log });
  const standingOf = inBatches((userIds: string[]) => standingsOf(db, cache, userIds));
  const agreeInBatch = inBatches((batch: Agreeing[]) => agreeTogether(db, batch, clock()));

  function identify({ u, h }: Fields, preferences: Preferences): Visitor {
    if (u === undefined || h === undefined) throw new Refusal('malformed');
    // Checked first, so that nobody without a link learns which accounts exist.
    if (!links.verify(u, h)) throw new Refusal('wrongSignature');
    const userId = asLocalUserId(u, config.server_name);
    if (!userId) throw new Refusal('unknownUser');
    return { userId, u, h, query: new URLSearchParams({ u, h }).toString(), preferences };
  }

  /** Asks the account source only when `work` finds no account, as with one registered a moment ago. */
  async function withAccount<Result>(
    userId: string,
    work: () => Promise<Result | false | undefined>,
  ): Promise<Result> {
    const result = (await work()) || ((await findAccount(userId)) && (await work()));
    if (!result) throw new Refusal('unknownUser');
    return result;
  }

  async function publicView(v: string | undefined, preferences: Preferences): Promise<Page> {
    const reading = { published: await cache.fresh(), preferences, root: ROOT };
    const versions =
      v === undefined ? reading.published.current() : [reading.published.find(CONFIG_POLICY_ID, v)];
    if (versions.length !== 1) return publicViews.list(reading);
    if (!versions[0]) throw new Refusal('unknownVersion');
    return publicViews.document(reading, versions[0]);
  }

  async function show(request: FastifyRequest, reply: FastifyReply): Promise<FastifyReply> {
    const [fields, preferences] = [readFields(request), readPreferences(request)];
    if (fields.u === undefined) return sendPrivately(reply, await publicView(fields.v, preferences));
    const visitor = identify(fields, preferences);
    const standing = await withAccount(visitor.userId, () => standingOf(visitor.userId));
    return sendPrivately(reply, await views.page(visitor, standing, fields.v));
  }

  async function accept(request: FastifyRequest, reply: FastifyReply): Promise<FastifyReply> {
    const [fields, preferences] = [readFields(request), readPreferences(request)];
    if (fields.v === undefined && fields.documents.length === 0) throw new Refusal('malformed');
    const visitor = identify(fields, preferences);
    const { userId } = visitor;
    const documents = await documentsShown(cache, fields, preferences);
    const agreeing = {
      userId,
      documents,
      method: 'consent_page',
      language: preferences.forNotices(documents),
    };
    if (!(await agreeInBatch(agreeing))) await withAccount(userId, () => agree(db, agreeing, clock()));
    log.info({ user_id: userId, documents: documents.map(({ path }) => path) }, 'Agreement recorded');
    // A failure from here on must not report as lost an agreement that was kept.
    const standing = await standingOf(userId).catch((error: unknown) => {
      log.warn({ err: error }, 'Could not tell a user who agreed whether anything else awaits');
      return undefined;
    });
    return sendPrivately(reply, await views.recorded(visitor, documents, standing));
  }

  function explain(error: unknown, request: FastifyRequest, reply: FastifyReply): FastifyReply {
    const problem = problemOf(error);
    const status = PROBLEM_STATUS[problem];
    const submitted = request.method === 'POST';
    if (status >= 500) {
      log.error({ err: error }, submitted ? 'An agreement was not recorded' : 'The consent page failed');
    }
    if (problem === 'unavailable') reply.header('retry-after', '30');
    const preferences = readPreferences(request);
    const retry = submitted &&
      problem === 'unavailable' && { ...readFields(request), lang: preferences.chosen };
    const page = layout.render('problem', {
      words: preferences.wording(),
      problem,
      submitted,
      fields: retry,
    });
    return sendPrivately(reply.code(status), page);
  }

  return async (scope) => {
    await acceptForms(scope);
    scope.setErrorHandler(explain);
    scope.get(PATH, ROUTE, show);
    scope.post(PATH, ROUTE, accept);
    publicRoutes(scope, { cache, layout, publicViews });
  };
}
