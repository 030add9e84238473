import type { FastifyInstance } from 'fastify';
import { z } from 'zod';
import { countLookups, lockAccount } from './allowance.ts';
import { lookUp, stalePepper } from './associations.ts';
import { V2, type CallerOf, type IdentityParts } from './context.ts';
import { readParams } from './params.ts';
import { readPepper } from './pepper.ts';

const ALGORITHMS = ['sha256'] as const;
const MAX_ADDRESSES = 10_000;
const HASH = /^[\w-]{43}$/;
// Each may cost the account source a request.
const MAX_REREAD = 20;

const lookupParams = z.object({
  algorithm: z.enum(ALGORITHMS),
  pepper: z.string(),
  addresses: z.array(z.string()).max(MAX_ADDRESSES),
});

export function lookupRoutes(scope: FastifyInstance, parts: IdentityParts, callerOf: CallerOf): void {
  const { db, clock, mirror } = parts;
  scope.get(`${V2}/hash_details`, async (request) => {
    await callerOf(request);
    return { lookup_pepper: await readPepper(db), algorithms: ALGORITHMS };
  });

  scope.post(`${V2}/lookup`, { bodyLimit: 1024 * 1024 }, async (request) => {
    const userId = await callerOf(request);
    const { addresses, pepper } = readParams(lookupParams, request.body);
    if (pepper !== (await readPepper(db))) throw stalePepper();
    const hashes = [...new Set(addresses.filter((each) => HASH.test(each)))];
    if (hashes.length === 0) return { mappings: {} };
    await db.transaction(async (sql) => {
      await lockAccount(sql, userId);
      await countLookups(sql, userId, hashes.length, clock());
    });
    const found = Object.entries(await lookUp(db, hashes, pepper));
    if (found.length === 0) return { mappings: {} };
    // A sweep of a large server is slow to find a deactivation, and the manual source has no sweep.
    const { accounts } = await mirror.refresh([...new Set(found.map(([, id]) => id))].slice(0, MAX_REREAD));
    return { mappings: Object.fromEntries(found.filter(([, id]) => !accounts.get(id)?.deactivated)) };
  });
}
