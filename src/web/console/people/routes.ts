import type { FastifyInstance } from 'fastify';
import { z } from 'zod';
import type { AccountMirror } from '../../../core/accounts/index.ts';
import { readListedAccount, readRequirements } from '../../../core/consent/index.ts';
import type { Config } from '../../../config/load.ts';
import { HeraldError } from '../../../runtime/errors.ts';
import type { AuditParts } from '../../../http/auditing.ts';
import { asLanguage } from '../../../text/language-tag.ts';
import { describeLanguage } from '../policies/languages.ts';
import type { Views } from '../views.ts';
import { exportPages } from './export.ts';
import { pagerOf } from './filter-form.ts';
import { listPages } from './list.ts';
import { historyOf, noticesOf, withOutstanding } from './person.ts';

export interface PeopleParts extends AuditParts {
  config: Config;
  mirror: AccountMirror;
}

const personQuery = z.object({ from: z.coerce.number().int().min(1).optional() });

export function peoplePages(scope: FastifyInstance, parts: PeopleParts, views: Views): void {
  const { db, mirror, config } = parts;
  exportPages(scope, parts, views);
  listPages(scope, parts, views);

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
