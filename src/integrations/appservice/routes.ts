import { setTimeout as sleep } from 'node:timers/promises';
import type { FastifyPluginCallback, FastifyRequest } from 'fastify';
import { z } from 'zod';
import { HeraldError } from '../../runtime/errors.ts';
import { bearerToken, sameSecret } from '../../http/tokens.ts';

// Synapse sends at most 100 events, and 100 ephemeral ones, of 64 KiB each.
const MAX_TRANSACTION_BYTES = 32 * 1024 * 1024;
// A transaction with this many events means that Synapse is behind.
const NEARLY_FULL = 60;
const GATHER_MS = 500;

const transaction = z.object({ events: z.array(z.unknown()), ephemeral: z.array(z.unknown()).catch([]) });
export type Transaction = z.infer<typeof transaction>;

export interface AppserviceParts {
  hsToken: string;
  noticesUserId: string;
  /** Must have stored all it needs when it resolves, and must be safe to repeat. */
  onTransaction: (transaction: Transaction) => Promise<void>;
}

/** The routes that the homeserver calls. The libraries' own listeners reply before anything is stored. */
export function appserviceRoutes(parts: AppserviceParts): FastifyPluginCallback {
  const { hsToken, noticesUserId, onTransaction } = parts;
  return (scope, _options, done) => {
    scope.addHook('onRequest', async (request) => checkToken(request, hsToken));
    // Events are users' text: one with a key named __proto__ must not block every transaction after it.
    scope.removeAllContentTypeParsers();
    scope.addContentTypeParser('*', { parseAs: 'string' }, scope.getDefaultJsonParser('remove', 'remove'));

    scope.post('/_matrix/app/v1/ping', () => ({}));
    // The specification also asks for the same routes without the prefix, for old homeservers.
    for (const prefix of ['/_matrix/app/v1', '']) {
      scope.put(`${prefix}/transactions/:id`, { bodyLimit: MAX_TRANSACTION_BYTES }, async (request) => {
        const { data } = transaction.safeParse(request.body);
        if (!data)
          throw new HeraldError('A transaction needs a list called "events".', { errcode: 'M_BAD_JSON' });
        await onTransaction(data);
        return {};
      });
      scope.get<{ Params: { id: string } }>(`${prefix}/users/:id`, (request) => {
        if (request.params.id === noticesUserId) return {};
        throw new HeraldError('Herald has no such user.', { status: 404 });
      });
      scope.get(`${prefix}/rooms/:alias`, () => {
        throw new HeraldError('Herald has no room aliases.', { status: 404 });
      });
    }
    done();
  };
}

/**
 * The homeserver pushes Herald's own events back to it, one transaction at a time, and each costs it database
 * writes. A slow reply during a broadcast makes the next transaction fuller, and so makes fewer of them.
 */
export async function letEventsGather(events: unknown[]): Promise<void> {
  if (events.length < NEARLY_FULL) await sleep(GATHER_MS);
}

function checkToken(request: FastifyRequest, hsToken: string): void {
  const { authorization } = request.headers;
  const { access_token } = request.query as { access_token?: unknown };
  const given = [authorization && (bearerToken(authorization) ?? ''), access_token].filter(
    (token) => token !== undefined,
  );
  if (given.length === 0)
    throw new HeraldError('The hs_token is missing.', { status: 401, errcode: 'M_MISSING_TOKEN' });
  if (!given.every((token) => sameSecret(String(token), hsToken))) {
    throw new HeraldError("The hs_token is not the one in Herald's registration.", { status: 403 });
  }
}
