import { hash } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import type { FastifyPluginCallback, FastifyRequest } from 'fastify';
import type { Config } from '../../config/load.ts';
import type { Sql } from '../../db/database.ts';
import type { State } from '../../core/delivery/index.ts';
import { HeraldError } from '../../runtime/errors.ts';
import { beginAction, noteResult } from '../../http/audit-log.ts';
import { apiTokens, bearerToken, probeToken, sameSecret, type Caller } from '../../http/tokens.ts';
import type { Log } from '../../runtime/log.ts';
import { requireServerAdmin } from '../../matrix/server-admin.ts';
import { ACTS, control, findByKey, storeAnnouncement, type AnnounceParts } from '../../core/notices/index.ts';
import { parseSynapseRequest } from './request.ts';

const PATH = '/_synapse/admin/v1/send_server_notice';
const MAX_REQUEST_BYTES = 256 * 1024;
// As on Synapse, since admin tools run in browsers. A token is never sent unasked, as a cookie is.
const CORS = {
  'access-control-allow-origin': '*',
  'access-control-allow-methods': 'POST, PUT, OPTIONS',
  'access-control-allow-headers': 'Authorization, Content-Type, X-Requested-With',
};

export interface SynapseApiParts extends AnnounceParts {
  config: Config;
  log: Log;
}

interface Ending {
  state: State;
  reason: string | null;
  event_id: string | null;
}

type Request = FastifyRequest<{
  Params: { txn?: string };
  Querystring: { access_token?: unknown };
  Body: string | undefined;
}>;

/** Synapse's `send_server_notice`, so that existing tools can send through Herald. */
export function synapseNoticeApi(parts: SynapseApiParts): FastifyPluginCallback {
  const stopping = new AbortController();

  async function send(request: Request): Promise<{ event_id: string | null }> {
    const { caller, token } = await identify(parts.config, request);
    if (caller.role !== 'admin') throw new HeraldError('You are not a server admin', { status: 403 });
    const { txn } = request.params;
    const requestKey =
      txn === undefined ? undefined : hash('sha256', JSON.stringify([PATH, token, txn]), 'hex');
    const earlier = await findByKey(parts.db, requestKey);
    // As on Synapse, repeating a request that failed tries it again.
    if (earlier && (await deliveryOf(parts.db, earlier))?.state === 'failed')
      await control(parts, earlier, ACTS.retry, caller.name);
    const id = earlier ?? (await queue(parts, request.body ?? '', caller, requestKey));

    const ending = await awaitEnding(parts.db, id, parts.config.homeserver.request_timeout, stopping.signal);
    if (ending?.state === 'sent') return { event_id: ending.event_id };
    if (!ending && requestKey) {
      throw new HeraldError(`Notice ${id} is still queued. Repeat this request to wait for it.`, {
        status: 504,
      });
    }
    if (ending) throw failure(ending);
    // The caller will try again and get a new notice, so this one must not follow later.
    await control(parts, id, ACTS.cancel, caller.name);
    const why = stopping.signal.aborted ? 'Herald is stopping' : 'The homeserver did not confirm it in time';
    throw new HeraldError(`${why}, so notice ${id} was cancelled.`, {
      status: 504,
    });
  }

  return (scope, _options, done) => {
    scope.addHook('preClose', async () => stopping.abort());
    scope.removeAllContentTypeParsers();
    scope.addContentTypeParser('*', { parseAs: 'string' }, (_request, body, parsed) => parsed(null, body));
    scope.addHook('onRequest', async (_request, reply) => void reply.headers(CORS));
    for (const path of [PATH, `${PATH}/:txn`])
      scope.options(path, (_request, reply) => reply.code(204).send());
    scope.post(PATH, { bodyLimit: MAX_REQUEST_BYTES }, send);
    scope.put(`${PATH}/:txn`, { bodyLimit: MAX_REQUEST_BYTES }, send);
    done();
  };
}

async function identify(
  config: Config,
  { headers, query }: Request,
): Promise<{ caller: Caller; token: string }> {
  const token = bearerToken(headers.authorization) ?? query.access_token;
  if (typeof token !== 'string')
    throw new HeraldError('Missing access token.', { status: 401, errcode: 'M_MISSING_TOKEN' });
  if (sameSecret(token, probeToken(config))) throw new HeraldError('This is Herald.', { status: 403 });
  const [own] = apiTokens(config).filter((each) => sameSecret(token, each.token));
  const { name, role } = own ?? { name: await requireServerAdmin(config, token), role: 'admin' };
  return { caller: { name, role }, token };
}

async function queue(
  parts: SynapseApiParts,
  body: string,
  caller: Caller,
  requestKey: string | undefined,
): Promise<number> {
  const { userId, message } = parseSynapseRequest(body, parts.serverName);
  if ((await parts.mirror.require(userId)).deactivated) {
    throw new HeraldError(`${userId} is deactivated.`, { status: 403, errcode: 'M_USER_DEACTIVATED' });
  }
  const audience = {
    users: [userId],
    pattern: null,
    active_since: null,
    behind: null,
    description: '1 named',
  };
  const announcement = {
    message,
    audience,
    recipients: 1,
    starts_at: parts.clock(),
    until: null,
    pin: false,
  };
  const action = { caller, via: 'synapse_api', action: 'POST /notices', subject: userId };
  const entry = await beginAction(parts.db, action, parts.clock());
  const id = await storeAnnouncement(parts, announcement, { actor: caller.name, requestKey });
  // From here on an error would make the caller send a second notice.
  await noteResult(parts, entry, 201, { id });
  return id;
}

/** Polls, because another replica may be the one that sends. Once Herald is stopping, only a send under way is awaited. */
async function awaitEnding(
  sql: Sql,
  noticeId: number,
  withinMs: number,
  stopping: AbortSignal,
): Promise<Ending | undefined> {
  const start = performance.now();
  for (let waited = 0; waited < withinMs; waited = performance.now() - start) {
    await sleep(Math.min(10 + waited / 10, 500));
    const delivery = await deliveryOf(sql, noticeId).catch(() => undefined);
    if (delivery && ['sent', 'skipped', 'failed'].includes(delivery.state)) return delivery;
    if (stopping.aborted && delivery?.state !== 'sending') break;
  }
  return undefined;
}

async function deliveryOf(sql: Sql, noticeId: number): Promise<Ending | undefined> {
  return (
    await sql.query<Ending>('SELECT state, reason, event_id FROM deliveries WHERE notice_id = $1', [noticeId])
  )[0];
}

/** Passes on the homeserver's own status and code where it refused. */
function failure({ state, reason }: Ending): HeraldError {
  const [, status, errcode, text] = /^the homeserver answered (4\d\d) (\S+): (.*)$/s.exec(reason ?? '') ?? [];
  if (status && text) return new HeraldError(text, { status: Number(status), errcode });
  return new HeraldError(`The notice was not sent: ${reason}.`, {
    status: state === 'skipped' ? 400 : 502,
    errcode: 'M_UNKNOWN',
  });
}
