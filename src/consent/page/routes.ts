import type { FastifyPluginAsync, FastifyReply, FastifyRequest } from 'fastify';
import type { Clock } from '../../clock.ts';
import type { Config } from '../../config/load.ts';
import type { Database } from '../../db/database.ts';
import type { Log } from '../../log.ts';
import { asLocalUserId } from '../../matrix/user-id.ts';
import { CONFIG_POLICY_ID, readSuccessPages } from '../../policies/configured.ts';
import { currentVersion } from '../../policies/publish.ts';
import { PublishedDocuments, type PublishedDocument } from '../../policies/published.ts';
import type { ConsentLinks } from '../links.ts';
import { acceptForms, readFields, type Fields } from './fields.ts';
import { sendPage } from './layout.ts';
import { PROBLEM_STATUS, problemOf, Refusal } from './problem.ts';
import { agreeTo, standingOf } from './standing.ts';
import { ConsentViews, type Visitor } from './views.ts';

export interface ConsentPageOptions {
  db: Database;
  config: Config;
  links: ConsentLinks;
  clock: Clock;
  log: Log;
  /** Whether the account exists. */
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
  const documents = new PublishedDocuments(db);
  const views = new ConsentViews(config.server_name, readSuccessPages(config), log);

  async function identify({ u, h }: Fields): Promise<Visitor> {
    if (u === undefined || h === undefined) throw new Refusal('malformed');
    // Checked first, so that nobody without a link learns which accounts exist.
    if (!links.verify(u, h)) throw new Refusal('wrongSignature');
    const userId = asLocalUserId(u, config.server_name);
    if (!userId || !(await findAccount(userId))) throw new Refusal('unknownUser');
    return { userId, u, h };
  }

  async function choose(
    version: string | undefined,
  ): Promise<{ document: PublishedDocument; current: string }> {
    const current = await currentVersion(db, CONFIG_POLICY_ID);
    if (current === undefined) throw new Refusal('unknownVersion');
    const document = await documents.find(CONFIG_POLICY_ID, version ?? current);
    if (!document) throw new Refusal('unknownVersion');
    return { document, current };
  }

  async function show(request: FastifyRequest, reply: FastifyReply): Promise<FastifyReply> {
    const fields = readFields(request);
    const visitor = fields.u === undefined ? undefined : await identify(fields);
    const { document, current } = await choose(fields.v);
    const standing = visitor && (await standingOf(db, visitor.userId, document));
    return sendPage(reply, views.policy({ document, current, visitor, standing }));
  }

  async function accept(request: FastifyRequest, reply: FastifyReply): Promise<FastifyReply> {
    const fields = readFields(request);
    if (fields.v === undefined) throw new Refusal('malformed');
    const visitor = await identify(fields);
    const { document, current } = await choose(fields.v);
    const standing = await agreeTo(db, visitor.userId, document, clock());
    log.info({ user_id: visitor.userId, version: document.version }, 'Agreement recorded');
    return sendPage(reply, views.recorded({ document, current, visitor, standing }));
  }

  function explain(error: unknown, request: FastifyRequest, reply: FastifyReply): FastifyReply {
    const problem = problemOf(error);
    const status = PROBLEM_STATUS[problem];
    const submitted = request.method === 'POST';
    if (status >= 500) {
      log.error({ err: error }, submitted ? 'An agreement was not recorded' : 'The consent page failed');
    }
    if (problem === 'unavailable') reply.header('retry-after', '30');
    const retry = submitted && problem === 'unavailable' ? readFields(request) : undefined;
    return sendPage(reply.code(status), views.problem(problem, submitted, retry));
  }

  return async (scope) => {
    await acceptForms(scope);
    scope.setErrorHandler(explain);
    scope.get(PATH, ROUTE, show);
    scope.post(PATH, ROUTE, accept);
  };
}
