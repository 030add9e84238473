import type { FastifyPluginCallback } from 'fastify';
import { z } from 'zod';
import { readSetting, writeSetting } from '../../db/settings.ts';
import { HeraldError } from '../../runtime/errors.ts';
import { bearerToken, sameSecret } from '../../http/tokens.ts';
import { asLocalUserId } from '../../matrix/user-id.ts';
import {
  createBlockCheck,
  noteAccount,
  noteActivity,
  noteSignIn,
  tellBlocked,
  type ConsentParts,
} from '../../core/consent/index.ts';

export const MODULE_PREFIX = '/_herald/module/v1';

const LAST_HELLO = 'module.hello_at';
const SMALL_BODY = { bodyLimit: 4096 };
const MOST_ACTIVE = 1000;

const aboutUser = z.object({ user_id: z.string().startsWith('@') });
const aboutActivity = z.object({ user_ids: z.array(z.string()).max(MOST_ACTIVE), came_back: z.boolean() });

type ModuleParts = ConsentParts & { serverName: string; noticesUserId: string };

export interface LastHello {
  hello_at: string | null;
}

/** The routes that the Synapse module calls, and that no other token opens. */
export function moduleRoutes(parts: ModuleParts, token: string): FastifyPluginCallback {
  const { db, clock, serverName, noticesUserId: notices_user } = parts;
  const verdictOn = createBlockCheck(parts);

  /** Undefined for a user who can have no account here. Refusing those would look like an outage. */
  function accountIn(fields: unknown): string | undefined {
    const { data } = aboutUser.safeParse(fields);
    if (!data) throw new HeraldError(`user_id must be a full user id, such as @name:${serverName}.`);
    return data.user_id === notices_user ? undefined : asLocalUserId(data.user_id, serverName);
  }

  return (scope, _options, done) => {
    scope.addHook('onRequest', async (request, reply) => {
      reply.header('cache-control', 'no-store');
      if (!sameSecret(bearerToken(request.headers.authorization) ?? '', token))
        throw new HeraldError("The token is not Herald's synapse_module.token.", { status: 401 });
    });
    scope.get(`${MODULE_PREFIX}/verdict`, async (request) => {
      const userId = accountIn(request.query);
      if (parts.config.synapse_module?.block === false)
        return { verdict: 'allowed', everyone: true, notices_user };
      return { ...(userId ? await verdictOn(userId) : { verdict: 'allowed' }), notices_user };
    });
    for (const [path, note] of Object.entries({
      registered: noteAccount,
      signed_in: noteSignIn,
      refused: tellBlocked,
    })) {
      scope.post(`${MODULE_PREFIX}/${path}`, SMALL_BODY, async (request) => {
        const userId = accountIn(request.body);
        if (userId) await note(parts, userId);
        return {};
      });
    }
    scope.post(`${MODULE_PREFIX}/active`, { bodyLimit: MOST_ACTIVE * 1024 }, async (request) => {
      const { data } = aboutActivity.safeParse(request.body);
      if (!data)
        throw new HeraldError(
          `Give user_ids, a list of up to ${MOST_ACTIVE} ids, and came_back, true or false.`,
        );
      const userIds = new Set(data.user_ids.flatMap((name) => asLocalUserId(name, serverName) ?? []));
      const [at, came_back] = [clock(), data.came_back];
      await noteActivity(
        parts,
        [...userIds].map((user_id) => ({ user_id, at, came_back })),
      );
      return {};
    });
    scope.post(`${MODULE_PREFIX}/hello`, SMALL_BODY, async () => {
      await writeSetting(db, LAST_HELLO, clock());
      return { notices_user };
    });
    scope.get(`${MODULE_PREFIX}/hello`, async (): Promise<LastHello> => ({
      hello_at: (await readSetting<string>(db, LAST_HELLO)) ?? null,
    }));
    done();
  };
}
