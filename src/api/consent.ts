import { userParams as params } from './accounts.ts';
import type { AdminApi } from '../http/admin-api.ts';
import { outstandingFor, type ConsentLinks, type Outstanding } from '../core/consent/index.ts';
import { entriesOf, type LedgerEntry, type ProofParts } from '../core/ledger/index.ts';
import { proofRoutes } from './ledger.ts';
import { consentLink, consentRecord } from './shapes/consent.ts';

export interface ConsentRoutesParts extends ProofParts {
  links: ConsentLinks;
}

export interface ConsentRecord {
  user_id: string;
  exempt: boolean;
  outstanding: Pick<Outstanding, 'policy_id' | 'version' | 'name'>[];
  entries: LedgerEntry[];
}

export function consentRoutes(api: AdminApi, parts: ConsentRoutesParts): void {
  const { db, mirror, links } = parts;
  proofRoutes(api, parts);

  const schema = {
    summary: "Show a user's entries, and what is outstanding",
    response: { 200: consentRecord },
    params,
  };
  api.get('/accounts/:user/consent', { config: { role: 'viewer' }, schema }, async (request) => {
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
    {
      config: { role: 'admin', sensitive: true },
      schema: { summary: "Give a user's personal consent link", response: { 200: consentLink }, params },
    },
    async (request) => {
      const { user_id } = await mirror.require(request.params.user);
      return { user_id, consent_uri: links.linkFor(user_id) };
    },
  );
}
