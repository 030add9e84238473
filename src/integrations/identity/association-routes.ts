import type { FastifyInstance } from 'fastify';
import { z } from 'zod';
import { DAY_MS } from '../../runtime/clock.ts';
import { HeraldError } from '../../runtime/errors.ts';
import { ServerKeys } from '../../matrix/server-keys.ts';
import { bind, unbind, type Association } from './associations.ts';
import { foldEmail } from './channels/email.ts';
import { JSON_ONLY, JSON_OR_FORM, V2, type Context } from './context.ts';
import { plain, readParams, sessionParams } from './params.ts';
import { claimsHomeserver, requireHomeserver } from './signed-request.ts';
import type { SigningKey } from './signing.ts';

const UNBIND = `${V2}/3pid/unbind`;
// An association holds until it is unbound, but the specification wants an end.
const VALID_FOR_MS = 36_525 * DAY_MS;

const mxid = plain(255);
const bindParams = sessionParams.extend({ mxid });
const unbindParams = z.object({ mxid, threepid: z.object({ medium: plain(64), address: plain(2000) }) });

export function associationRoutes(scope: FastifyInstance, context: Context, key: SigningKey): void {
  const { config, db, clock, sessions, callerOf } = context;
  const serverKeys = new ServerKeys(config);

  scope.get(`${V2}/3pid/getValidated3pid`, async (request) => {
    const userId = await callerOf(request);
    const session = await sessions.findValidated(
      readParams(sessionParams, request.query, 'querystring'),
      userId,
    );
    return { medium: session.medium, address: session.address, validated_at: session.validated_at.getTime() };
  });

  scope.post(`${V2}/3pid/bind`, JSON_OR_FORM, async (request) => {
    const userId = await callerOf(request);
    const params = readParams(bindParams, request.body);
    if (params.mxid !== userId)
      throw new HeraldError(`An address can be bound only to your own id, ${userId}.`, { status: 403 });
    const session = await sessions.findValidated(params, userId);
    const now = clock();
    await bind(db, session, now);
    const [{ medium, address }, ts] = [session, now.getTime()];
    const association = { medium, address, mxid: userId, ts, not_before: ts, not_after: ts + VALID_FOR_MS };
    return key.sign(association, new URL(config.public_baseurl).host);
  });

  scope.post(UNBIND, JSON_ONLY, async (request) => {
    const {
      method,
      body,
      headers: { authorization },
    } = request;
    if (claimsHomeserver(authorization)) {
      const association = associationIn(body);
      await requireHomeserver(config, serverKeys, { authorization, method, uri: UNBIND, content: body });
      await unbind(db, association);
      return {};
    }
    const userId = await callerOf(request);
    const association = associationIn(body);
    // Holding the address is enough, whoever it is bound to.
    const { medium, address } = await sessions.findValidated(readParams(sessionParams, body), userId);
    if (medium !== association.medium || address !== association.address)
      throw new HeraldError('The session validated another address than `threepid`.', { status: 403 });
    await unbind(db, association);
    return {};
  });
}

/** Synapse passes on the address as its client wrote it. */
function associationIn(body: unknown): Association {
  const {
    mxid: user_id,
    threepid: { medium, address },
  } = readParams(unbindParams, body);
  if (medium === 'email') return { user_id, medium, address: foldEmail(address) };
  return { user_id, medium, address: medium === 'msisdn' ? address.replace(/^\+/, '') : address };
}
