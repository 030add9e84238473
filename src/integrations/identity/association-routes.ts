import type { FastifyInstance } from 'fastify';
import { z } from 'zod';
import { DAY_MS } from '../../runtime/clock.ts';
import { ServerKeys } from '../../matrix/server-keys.ts';
import { bind, unbind, type Association } from './associations.ts';
import { foldEmail } from './channels/email.ts';
import { JSON_ONLY, JSON_OR_FORM, refusal, V2, type CallerOf, type IdentityParts } from './context.ts';
import { plain, readParams, sessionParams } from './params.ts';
import { Sessions } from './sessions.ts';
import { claimsHomeserver, requireHomeserver } from './signed-request.ts';
import type { SigningKey } from './signing.ts';

const UNBIND = `${V2}/3pid/unbind`;
// An association holds until it is unbound, but the specification wants an end.
const VALID_FOR_MS = 36_525 * DAY_MS;

const mxid = plain(255);
const bindParams = sessionParams.extend({ mxid });
const unbindParams = z.object({ mxid, threepid: z.object({ medium: plain(64), address: plain(2000) }) });

export function associationRoutes(
  scope: FastifyInstance,
  parts: IdentityParts,
  callerOf: CallerOf,
  key: SigningKey,
): void {
  const { config, db, clock } = parts;
  const sessions = new Sessions(parts);
  const serverKeys = new ServerKeys(config);

  scope.get(`${V2}/3pid/getValidated3pid`, async (request) => {
    const userId = await callerOf(request);
    const params = readParams(sessionParams, request.query, 'querystring');
    const { medium, address, validated_at } = await sessions.findValidated(params, userId);
    return { medium, address, validated_at: validated_at.getTime() };
  });

  scope.post(`${V2}/3pid/bind`, JSON_OR_FORM, async (request) => {
    const userId = await callerOf(request);
    const params = readParams(bindParams, request.body);
    if (params.mxid !== userId)
      throw refusal('M_FORBIDDEN', `An address can be bound only to your own id, ${userId}.`, 403);
    const session = await sessions.findValidated(params, userId);
    const now = clock();
    await bind(db, session, now);
    const [{ medium, address }, ts] = [session, now.getTime()];
    const association = { medium, address, mxid: userId, ts, not_before: ts, not_after: ts + VALID_FOR_MS };
    return key.sign(association, new URL(config.public_baseurl).host);
  });

  scope.post(UNBIND, JSON_ONLY, async (request) => {
    const { method, body } = request;
    const { authorization } = request.headers;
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
      throw refusal('M_FORBIDDEN', 'The session validated another address than `threepid`.', 403);
    await unbind(db, association);
    return {};
  });
}

/** Synapse passes on the address as its client wrote it. */
function associationIn(body: unknown): Association {
  const { mxid: user_id, threepid } = readParams(unbindParams, body);
  const { medium, address } = threepid;
  if (medium === 'email') return { user_id, medium, address: foldEmail(address) };
  return { user_id, medium, address: medium === 'msisdn' ? address.replace(/^\+/, '') : address };
}
