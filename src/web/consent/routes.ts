// The consent page, at the address and with the fields of Synapse's own.
import type { FastifyPluginAsync, FastifyReply, FastifyRequest } from 'fastify';
import type { ConsentLinks } from '../../core/consent/index.ts';
import { agree, agreeTogether, type AgreeParts, type NewAgreement } from '../../core/ledger/index.ts';
import { CONFIG_POLICY_ID } from '../../core/policies/index.ts';
import { asLocalUserId } from '../../matrix/user-id.ts';
import { acceptForms, readFields, readPreferences, type Fields } from '../page/fields.ts';
import type { Preferences } from '../page/languages.ts';
import { sendPrivately, type Page } from '../page/layout.ts';
import { problemOf, Refusal, setStatus } from '../page/problem.ts';
import { inBatches } from './batches.ts';
import { PersonalPages, ROOT, type Visitor } from './personal-pages.ts';
import { documentPage, listPage, publicRoutes } from './public-pages.ts';
import { statesOf } from './state.ts';
import { readAgreement } from './submitted.ts';
import { pageTools, type PageParts } from './tools.ts';

export interface ConsentPageParts extends PageParts, AgreeParts {
  links: ConsentLinks;
  /** Whether the account exists. If it does, Herald's own table has it afterwards. */
  findAccount: (userId: string) => Promise<boolean>;
}

const PATH = '/_matrix/consent';
// Fastify's own request log would hold the personal link.
const ROUTE = { logLevel: 'silent', bodyLimit: 64 * 1024 } as const;

export function consentPage(parts: ConsentPageParts): FastifyPluginAsync {
  const { db, config, links, log, findAccount } = parts;
  const tools = pageTools(parts);
  const { cache, layout } = tools;
  const pages = new PersonalPages(tools);
  const stateOf = inBatches((userIds: string[]) => statesOf(db, cache, userIds));
  const agreeInBatch = inBatches((batch: NewAgreement[]) => agreeTogether(parts, batch));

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

  async function publicPage(v: string | undefined, preferences: Preferences): Promise<Page> {
    const visit = { published: await cache.fresh(), preferences, root: ROOT };
    const versions =
      v === undefined ? visit.published.current() : [visit.published.find(CONFIG_POLICY_ID, v)];
    if (versions.length !== 1) return listPage(tools, visit);
    if (!versions[0]) throw new Refusal('unknownVersion');
    return documentPage(tools, visit, versions[0]);
  }

  async function show(request: FastifyRequest, reply: FastifyReply): Promise<FastifyReply> {
    const [fields, preferences] = [readFields(request), readPreferences(request)];
    if (fields.u === undefined) return sendPrivately(reply, await publicPage(fields.v, preferences));
    const visitor = identify(fields, preferences);
    const state = await withAccount(visitor.userId, () => stateOf(visitor.userId));
    return sendPrivately(reply, await pages.page(visitor, state, fields.v));
  }

  async function accept(request: FastifyRequest, reply: FastifyReply): Promise<FastifyReply> {
    const [fields, preferences] = [readFields(request), readPreferences(request)];
    if (fields.v === undefined && fields.documents.length === 0) throw new Refusal('malformed');
    const visitor = identify(fields, preferences);
    const { userId } = visitor;
    const { documents, language } = await readAgreement(tools, fields, preferences);
    const agreement = { userId, documents, language, method: 'consent_page' };
    if (!(await agreeInBatch(agreement))) await withAccount(userId, () => agree(parts, agreement));
    log.info({ user_id: userId, documents: documents.map(({ path }) => path) }, 'Agreement recorded');
    // A failure from here on must not report as lost an agreement that was kept.
    const state = await stateOf(userId).catch((error: unknown) => {
      log.warn({ err: error }, 'Could not tell a user who agreed whether anything else awaits');
      return undefined;
    });
    return sendPrivately(reply, await pages.recorded(visitor, documents, state));
  }

  function explain(error: unknown, request: FastifyRequest, reply: FastifyReply): FastifyReply {
    const problem = problemOf(error);
    const submitted = request.method === 'POST';
    if (setStatus(reply, problem).statusCode >= 500)
      log.error({ err: error }, submitted ? 'An agreement was not recorded' : 'The consent page failed');
    const preferences = readPreferences(request);
    const locale = layout.localeFor(preferences);
    // With the form's fields, the page offers to send it again.
    const fields = submitted &&
      problem === 'unavailable' && { ...readFields(request), lang: preferences.chosen };
    return sendPrivately(reply, layout.render('problem', { locale, problem, submitted, fields }));
  }

  return async (scope) => {
    await acceptForms(scope);
    scope.setErrorHandler(explain);
    scope.get(PATH, ROUTE, show);
    scope.post(PATH, ROUTE, accept);
    publicRoutes(scope, tools);
  };
}
