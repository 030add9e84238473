import type { FastifyInstance } from 'fastify';
import { z } from 'zod';
import { createAuthentication, tokenOf } from '../terms/authentication.ts';
import { speakMatrix } from '../terms/conventions.ts';
import { associationRoutes } from './association-routes.ts';
import { JSON_ONLY, refusal, V2, type CallerOf, type IdentityParts } from './context.ts';
import { lookupRoutes } from './lookup-routes.ts';
import { readParams } from './params.ts';
import { renewPepper } from './pepper.ts';
import { KEY_ID, SigningKey } from './signing.ts';
import { validationRoutes } from './validation-routes.ts';

// v1.1 is the first without the v1 routes.
const VERSIONS = Array.from({ length: 19 }, (_, index) => `v1.${index + 1}`);

const keyQuery = z.object({ public_key: z.string() });

/** The Identity Service API, but for the account and terms routes, which the terms API serves. */
export async function identityApi(scope: FastifyInstance, parts: IdentityParts): Promise<void> {
  const key = await SigningKey.load(parts.db);
  await renewPepper(parts.db, parts.clock());
  const authenticate = createAuthentication(parts);
  const callerOf: CallerOf = (request) => authenticate(tokenOf(request));

  speakMatrix(scope);
  scope.get('/_matrix/identity/versions', async () => ({ versions: VERSIONS }));
  for (const path of [V2, `${V2}/`]) scope.get(path, async () => ({}));
  keyRoutes(scope, key);
  validationRoutes(scope, parts, callerOf);
  associationRoutes(scope, parts, callerOf, key);
  lookupRoutes(scope, parts, callerOf);
  for (const path of ['store-invite', 'sign-ed25519']) {
    scope.post(`${V2}/${path}`, JSON_ONLY, async () => {
      const message = 'This identity server stores no invites. Invite by Matrix id, or by a bound address.';
      throw refusal('M_UNRECOGNIZED', message, 404);
    });
  }
}

function keyRoutes(scope: FastifyInstance, { publicKey }: SigningKey): void {
  scope.get<{ Params: { id: string } }>(`${V2}/pubkey/:id`, async ({ params }) => {
    if (params.id === KEY_ID) return { public_key: publicKey };
    throw refusal('M_NOT_FOUND', `There is no such key. This server signs with ${KEY_ID}.`, 404);
  });
  scope.get(`${V2}/pubkey/isvalid`, async ({ query }) => {
    const { public_key } = readParams(keyQuery, query, 'querystring');
    // Either alphabet, and a + that was not escaped.
    return { valid: public_key.replace(/[- ]/g, '+').replaceAll('_', '/').replace(/=$/, '') === publicKey };
  });
  // Short-term keys belong to stored invites, so there are none.
  scope.get(`${V2}/pubkey/ephemeral/isvalid`, async ({ query }) => {
    readParams(keyQuery, query, 'querystring');
    return { valid: false };
  });
}
