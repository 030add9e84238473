import type { z } from 'zod';
import { readListedAccount, whoIsBehind, type ConsentLinks } from '../core/consent/index.ts';
import { entriesOf, type LedgerParts } from '../core/ledger/index.ts';
import type { AdminApi } from '../http/admin-api.ts';
import { userParams as params } from './accounts.ts';
import { ledgerRoutes } from './ledger.ts';
import { consentLink, consentRecord } from './shapes/consent.ts';

export type ConsentRecord = z.infer<typeof consentRecord>;

export function consentRoutes(api: AdminApi, parts: LedgerParts & { links: ConsentLinks }): void {
  const { db, mirror, links } = parts;
  ledgerRoutes(api, parts);

  const summary = "Show a user's entries, and what is outstanding";
  const schema = { summary, response: { 200: consentRecord }, params };
  api.get('/accounts/:user/consent', { config: { role: 'viewer' }, schema }, async (request) => {
    const { user_id } = await mirror.require(request.params.user);
    await mirror.refresh([user_id]);
    const outstanding = (await whoIsBehind(db, [user_id])).get(user_id) ?? [];
    return {
      user_id,
      exempt: (await readListedAccount(db, user_id))?.state !== 'active',
      outstanding: outstanding.map(({ policy_id, version, name }) => ({ policy_id, version, name })),
      entries: await entriesOf(db, user_id),
    };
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
