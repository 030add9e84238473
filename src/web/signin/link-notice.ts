import type { Clock } from '../../runtime/clock.ts';
import type { Config } from '../../config/load.ts';
import { localesOf } from '../../config/locales.ts';
import type { Sql } from '../../db/database.ts';
import { sendTo, type NoticeKind } from '../../core/notices/index.ts';
import { Keys } from '../../http/keys.ts';
import { secretOf } from './links.ts';
import { siteOf, type Site } from './site.ts';

// A link that arrives in the last tenth of its life is of no use, and may expire while its room is made.
const LEAST_LIFE_LEFT = 0.1;

/** The notice that carries a sign-in link. It has no stored message, and so no stored secret. */
export function linkNotice({ config, db, clock }: { config: Config; db: Sql; clock: Clock }): NoticeKind {
  const keys = new Keys(config);
  return {
    audience: 'false',
    passingReasons: [],
    async decide(notice, accounts) {
      const [link] = await db.query<{ site: Site['name']; language: string; expires_at: Date }>(
        'SELECT site, language, expires_at FROM signin_links WHERE notice_id = $1',
        [notice.id],
      );
      const left = link ? link.expires_at.getTime() - clock().getTime() : 0;
      if (!link || left < config.signin.link_lifetime * LEAST_LIFE_LEFT)
        return accounts.map(() => ({ action: 'skip', reason: 'link_expired' }));
      const { t } = localesOf(config).best(link.language);
      const query = new URLSearchParams({ lang: link.language, secret: secretOf(keys, notice.key) });
      const url = `${siteOf(config, link.site).url}/signin/link?${query}`;
      const minutes = Math.max(1, Math.round(left / 60_000));
      const body = `${t(`signin.notice.${link.site}`)}\n${url}\n\n${t('signin.notice.text', { minutes })}`;
      return accounts.map((account) => sendTo(account, { msgtype: 'm.text', body }));
    },
  };
}
