import type { FastifyInstance } from 'fastify';
import { z } from 'zod';
import {
  ACCOUNT_STATES,
  isOverdue,
  listAccounts,
  readListedAccount,
  readRequirements,
  whoIsBehind,
  type ListedAccount,
} from '../../../core/consent/index.ts';
import { idsOf, type AccountMirror } from '../../../core/accounts/index.ts';
import type { Config } from '../../../config/load.ts';
import { HeraldError } from '../../../runtime/errors.ts';
import type { AuditParts } from '../../../http/auditing.ts';
import { asLanguage } from '../../../text/language-tag.ts';
import { describeLanguage } from '../policies/languages.ts';
import type { Views } from '../views.ts';
import { exportPages } from './export.ts';
import { pagerOf, typed } from './filter-form.ts';
import { historyOf, noticesOf } from './person.ts';

const PER_PAGE = 50;

export interface PeopleParts extends AuditParts {
  config: Config;
  mirror: AccountMirror;
}

const listQuery = z.object({
  q: typed,
  behind: typed,
  accepted: typed,
  state: typed.pipe(z.enum(ACCOUNT_STATES).optional()).optional(),
  from: typed,
});
const personQuery = z.object({ from: z.coerce.number().int().min(1).optional() });

export function peoplePages(scope: FastifyInstance, parts: PeopleParts, views: Views): void {
  const { db, mirror, config } = parts;
  exportPages(scope, parts, views);

  scope.get<{ Querystring: z.output<typeof listQuery> }>(
    '/people',
    { config: { role: 'viewer' }, schema: { querystring: listQuery } },
    async ({ query }, reply) => {
      const { q: search, behind, accepted, state } = query;
      const policies = await readRequirements(db);
      const values = { query, policies, filtered: Boolean(search ?? behind ?? accepted ?? state) };
      const unknown = [behind, accepted].find(
        (id) => id && !policies.some(({ policy_id }) => policy_id === id),
      );
      if (unknown) {
        const error = `Nobody is asked to accept a policy "${unknown}". Choose one from the list.`;
        return views.send(reply.code(404), 'people/list', { ...values, error });
      }
      const { items, next } = await listAccounts(db, { ...query, search, limit: PER_PAGE });
      const people = await withOutstanding(parts, items);
      return views.send(reply, 'people/list', { ...values, people, pager: pagerOf(query, next) });
    },
  );

  scope.get<{ Params: { user: string }; Querystring: z.output<typeof personQuery> }>(
    '/people/:user',
    { config: { role: 'viewer' }, schema: { querystring: personQuery } },
    async ({ params, query }, reply) => {
      const { user_id } = await mirror.require(params.user);
      const { problem } = await mirror.refresh([user_id]);
      const account = await readListedAccount(db, user_id);
      if (!account) throw new HeraldError(mirror.unknown(user_id), { status: 404 });
      const notices = await noticesOf(db, user_id, query.from);
      return views.send(reply, 'people/person', {
        person: (await withOutstanding(parts, [account]))[0],
        policies: await readRequirements(db),
        history: await historyOf(db, user_id),
        notices: notices.items,
        pager: pagerOf(query, notices.next),
        public_baseurl: config.public_baseurl,
        languageName,
        unrefreshed: problem !== undefined,
      });
    },
  );
}

/** A source may give anything as a language. */
function languageName(given: string): string {
  const tag = asLanguage(given);
  return tag ? describeLanguage(tag).name : given;
}

async function withOutstanding({ db, clock }: AuditParts, accounts: ListedAccount[]): Promise<object[]> {
  const behind = await whoIsBehind(db, idsOf(accounts));
  return accounts.map((account) => ({
    ...account,
    outstanding: (behind.get(account.user_id) ?? []).map((each) => ({
      ...each,
      overdue: isOverdue(each, clock()),
    })),
  }));
}
