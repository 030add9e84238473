import { createHmac, hash, randomUUID } from 'node:crypto';
import type { FastifyInstance, FastifyRequest } from 'fastify';
import type { Database } from '../db/database.ts';
import { HeraldError } from '../runtime/errors.ts';
import { isDryRun } from './admin-routes.ts';
import type { AuditParts } from './auditing.ts';
import { claimKey, LEASE_SECONDS, releaseKey, renewKey, storeReply } from './idempotency-keys.ts';
import type { Claim, StoredReply } from './idempotency-keys.ts';
import { STILL_RUNNING } from './tokens.ts';

export const KEY_FORM = /^[ -~]{1,255}$/;

/** Gives a POST that is repeated under one `Idempotency-Key` its first reply. */
export function honourIdempotencyKeys(scope: FastifyInstance, parts: AuditParts & { db: Database }): void {
  const { db, clock, log, serverName } = parts;
  const held = new WeakMap<FastifyRequest, { claim: Claim; renewing: NodeJS.Timeout }>();
  // A long transaction on the embedded database holds up renewals, so the lease alone would not do.
  const runningHere = new Map<string, Claim>();

  async function begin(request: FastifyRequest): Promise<StoredReply | undefined> {
    const claim = claimOf(request);
    if (!claim) return undefined;
    const local = runningHere.get(claim.hash);
    if (local) throw refusal(local.fingerprint === claim.fingerprint ? 'running' : 'different');
    const found = await claimKey(db, claim, clock());
    if (typeof found === 'object') return found;
    if (found !== 'claimed') throw refusal(found);
    const renew = (): void => void renewKey(db, claim).catch(() => undefined);
    held.set(request, { claim, renewing: setInterval(renew, (LEASE_SECONDS * 1000) / 5).unref() });
    runningHere.set(claim.hash, claim);
    return undefined;
  }

  // Not an async hook: after one, Fastify runs the handler if the client left before the replay was written.
  scope.addHook('preHandler', (request, reply, done) => {
    begin(request).then((first) => {
      if (!first) return done();
      reply.code(first.status).header('idempotent-replayed', 'true').type('application/json');
      reply.send(first.answer);
    }, done);
  });

  scope.addHook('onSend', async (request, reply, payload) => {
    const { claim, renewing } = held.get(request) ?? {};
    if (!claim) return payload;
    held.delete(request);
    const status = reply.statusCode;
    const worthRetrying = status >= 500 || status === 409 || status === 429;
    try {
      if (worthRetrying || typeof payload !== 'string') await releaseKey(db, claim);
      else await storeReply(db, claim, { status, answer: payload }, serverName);
    } catch (err) {
      log.error({ err }, 'The reply to a request with an Idempotency-Key was not stored');
    }
    clearInterval(renewing);
    runningHere.delete(claim.hash);
    return payload;
  });
}

function claimOf(request: FastifyRequest): Claim | undefined {
  const key = request.headers['idempotency-key'];
  if (key === undefined || request.method !== 'POST' || isDryRun(request)) return undefined;
  if (typeof key !== 'string' || !KEY_FORM.test(key))
    throw new HeraldError('The Idempotency-Key must be 1 to 255 printable ASCII characters. Use a UUID.');
  return {
    hash: hash('sha256', JSON.stringify([request.caller.name, key])),
    // Keyed, so that the database alone cannot confirm a guess at whom a request named.
    fingerprint: createHmac('sha256', key)
      .update(`${request.url}\n`)
      .update(bytesOf(request.body))
      .digest('hex'),
    holder: randomUUID(),
  };
}

function bytesOf(body: unknown): Buffer | string {
  try {
    return Buffer.isBuffer(body) ? body : JSON.stringify(body ?? {});
  } catch (cause) {
    throw new HeraldError('The body is nested too deeply. Flatten it.', { cause });
  }
}

function refusal(why: 'running' | 'different'): HeraldError {
  return why === 'running'
    ? new HeraldError('A request with this Idempotency-Key is still running. Send it again in a moment.', {
        status: 409,
        errcode: STILL_RUNNING,
      })
    : new HeraldError('This Idempotency-Key was used for a different request. Give each its own key.', {
        status: 422,
        errcode: 'HERALD_KEY_REUSED',
      });
}
