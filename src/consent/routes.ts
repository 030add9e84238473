import { z } from 'zod';
import type { AccountMirror } from '../accounts/mirror.ts';
import type { Database } from '../db/database.ts';
import type { AdminApi } from '../http/admin-api.ts';
import { entriesOf, outstandingFor, type LedgerEntry, type Outstanding } from './ledger.ts';
import type { ConsentLinks } from './links.ts';

export interface ConsentRoutesParts {
  db: Database;
  mirror: AccountMirror;
  links: ConsentLinks;
}

export interface ConsentRecord {
  user_id: string;
  exempt: boolean;
  outstanding: Pick<Outstanding, 'policy_id' | 'version' | 'name'>[];
  entries: LedgerEntry[];
}

const params = z.object({ user: z.string() });

export function consentRoutes(api: AdminApi, { db, mirror, links }: ConsentRoutesParts): void {
  api.get('/accounts/:user/consent', { config: { role: 'viewer' }, schema: { params } }, async (request) => {
    const { user_id } = await mirror.require(request.params.user);
    await mirror.refresh([user_id]);
    const exempt =
      (await db.query('SELECT FROM askable_accounts WHERE user_id = $1', [user_id])).length === 0;
    const outstanding = exempt ? [] : await outstandingFor(db, [user_id]);
    return {
      user_id,
      exempt,
      outstanding: outstanding.map(({ policy_id, version, name }) => ({ policy_id, version, name })),
      entries: await entriesOf(db, user_id),
    } satisfies ConsentRecord;
  });

  // Whoever holds the link can agree in the user's name, so it takes more than reading does.
  api.get(
    '/accounts/:user/consent-link',
    { config: { role: 'admin' }, schema: { params } },
    async (request) => {
      const { user_id } = await mirror.require(request.params.user);
      return { user_id, consent_uri: links.linkFor(user_id) };
    },
  );
}
