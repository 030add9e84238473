import { hash } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import type { FastifyPluginCallback, FastifyRequest } from 'fastify';
import type { Config } from '../../config/load.ts';
import type { Sql } from '../../db/database.ts';
import { quotedReply } from '../../core/delivery/index.ts';
import { HeraldError } from '../../runtime/errors.ts';
import { beginAction, noteResult } from '../../http/audit-log.ts';
import { apiTokens, bearerToken, probeToken, sameSecret, type Caller } from '../../http/tokens.ts';
import type { Log } from '../../runtime/log.ts';
import { requireServerAdmin } from '../../matrix/server-admin.ts';
import {
  ACTIONS,
  control,
  findByKey,
  heldDuplicate,
  onlyDeliveryOf,
  storeAnnouncement,
  type AnnounceParts,
  type OnlyDelivery,
  ONE_NAMED,
} from '../../core/notices/index.ts';
import { parseSynapseRequest } from './request.ts';

const PATH = '/_synapse/admin/v1/send_server_notice';
const MAX_REQUEST_BYTES = 256 * 1024;
// As on Synapse, since admin tools run in browsers. A token is never sent unasked, as a cookie is.
const CORS = {
  'access-control-allow-origin': '*',
  'access-control-allow-methods': 'POST, PUT, OPTIONS',
  'access-control-allow-headers': 'Authorization, Content-Type, X-Requested-With',
};

export type SynapseApiParts = AnnounceParts & { log: Log };

type Request = FastifyRequest<{
  Params: { txn?: string };
  Querystring: { access_token?: unknown };
  Body: string | undefined;
}>;

/** Synapse's `send_server_notice`, so that existing tools can send through Herald. */
export function synapseNoticeApi(parts: SynapseApiParts): FastifyPluginCallback {
  const stopping = new AbortController();

  async function send(request: Request): Promise<{ event_id: string | null }> {
    const { token, ...caller } = await identify(parts.config, request);
    if (caller.role !== 'admin') throw new HeraldError('You are not a server admin', { status: 403 });
    const { txn } = request.params;
    const requestKey =
      txn === undefined ? undefined : hash('sha256', JSON.stringify([PATH, token, txn]), 'hex');
    const earlier = await findByKey(parts.db, requestKey);
    if (earlier) await retryIfStuck(parts, earlier, caller);
    const id = earlier ?? (await queue(parts, request.body ?? '', caller, requestKey));

    const { request_timeout } = parts.config.homeserver;
    const outcome = await awaitOutcome(parts.db, id, request_timeout, stopping.signal);
    if (outcome?.state === 'sent') return { event_id: outcome.event_id };
    if (outcome) throw isHeld(outcome) ? heldError(id, outcome) : failure(outcome);
    if (requestKey) throw timeout(`Notice ${id} is still queued. Repeat this request to wait for it.`);
    // The caller will try again and get a new notice, so this one must not follow later.
    await control(parts, id, ACTIONS.cancel, caller.name);
    const why = stopping.signal.aborted ? 'Herald is stopping' : 'The homeserver did not confirm it in time';
    throw timeout(`${why}, so notice ${id} was cancelled.`);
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

/** The token is one of Herald's own, or that of a homeserver admin. */
async function identify(config: Config, request: Request): Promise<Caller & { token: string }> {
  const token = bearerToken(request.headers.authorization) ?? request.query.access_token;
  if (typeof token !== 'string')
    throw new HeraldError('Missing access token.', { status: 401, errcode: 'M_MISSING_TOKEN' });
  if (sameSecret(token, probeToken(config))) throw new HeraldError('This is Herald.', { status: 403 });
  const [own] = apiTokens(config).filter((each) => sameSecret(token, each.token));
  const { name, role } = own ?? { name: await requireServerAdmin(config, token), role: 'admin' };
  return { name, role, token };
}

/** As on Synapse, repeating a request that failed tries it again. */
async function retryIfStuck(parts: SynapseApiParts, noticeId: number, caller: Caller): Promise<void> {
  const delivery = await onlyDeliveryOf(parts.db, noticeId);
  if (delivery && (delivery.state === 'failed' || isHeld(delivery)))
    await control(parts, noticeId, ACTIONS.retry, caller.name);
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
  // Someone who was told that the notice is held may well send it again, and the user must not get both.
  const held = requestKey ? undefined : await heldDuplicate(parts.db, userId, message);
  if (held) return retryIfStuck(parts, held, caller).then(() => held);

  const audience = { users: [userId], description: ONE_NAMED };
  const announcement = { message, audience, recipients: 1, starts_at: parts.clock() };
  const action = { caller, via: 'synapse_api', action: 'POST /notices', subject: userId };
  const entry = await beginAction(parts.db, action, parts.clock());
  const id = await storeAnnouncement(parts, announcement, { actor: caller.name, requestKey });
  // From here on an error would make the caller send a second notice.
  await noteResult(parts, entry, 201, { id });
  return id;
}

/** Polls, because another replica may be the one that sends. Once Herald is stopping, only a send under way is awaited. */
async function awaitOutcome(
  sql: Sql,
  noticeId: number,
  withinMs: number,
  stopping: AbortSignal,
): Promise<OnlyDelivery | undefined> {
  const start = performance.now();
  for (let waited = 0; waited < withinMs; waited = performance.now() - start) {
    await sleep(Math.min(10 + waited / 10, 500));
    const delivery = await onlyDeliveryOf(sql, noticeId).catch(() => undefined);
    if (delivery && (['sent', 'skipped', 'failed'].includes(delivery.state) || isHeld(delivery)))
      return delivery;
    if (stopping.aborted && delivery?.state !== 'sending') break;
  }
  return undefined;
}

function isHeld({ state, obstacle }: OnlyDelivery): boolean {
  return state === 'held' && obstacle !== null;
}

/** Never `M_USER_LOCKED`, on which a client would sign the admin out. */
function heldError(noticeId: number, { obstacle, reason }: OnlyDelivery): HeraldError {
  const errcode = obstacle === 'suspended' ? 'M_USER_SUSPENDED' : 'M_FORBIDDEN';
  const message = `The user cannot read this yet: ${reason}. Notice ${noticeId} is held, and is sent when they can.`;
  return new HeraldError(message, { status: 403, errcode });
}

/** Passes on the homeserver's own status and code where it refused. */
function failure({ state, reason_code, reason }: OnlyDelivery): HeraldError {
  const { status, errcode, error } = quotedReply(reason ?? '');
  if (reason_code === 'homeserver_error' && error && status >= 400 && status < 500)
    return new HeraldError(error, { status, errcode });
  const options = { status: state === 'skipped' ? 400 : 502, errcode: 'M_UNKNOWN' };
  return new HeraldError(`The notice was not sent: ${reason}.`, options);
}

function timeout(message: string): HeraldError {
  return new HeraldError(message, { status: 504 });
}
