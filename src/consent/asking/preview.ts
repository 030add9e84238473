import { bareAccount } from '../../accounts/source.ts';
import type { Config } from '../../config/load.ts';
import { queryOne, type Sql } from '../../db/database.ts';
import type { AskingPreview, Draft } from '../../policies/draft.ts';
import { versionKey } from '../../policies/version.ts';
import type { ConsentContent } from './content.ts';

export interface PreviewParts {
  db: Sql;
  config: Config;
  consentContent: ConsentContent;
}

/** What publishing this version would send, and to how many. The link in it is nobody's. */
export async function previewAsking(
  { db, config, consentContent }: PreviewParts,
  draft: Draft,
): Promise<AskingPreview> {
  if (!draft.asks) return { behind: 0, notices: {} };
  const { behind } = await queryOne<{ behind: number }>(
    db,
    // It would come after every published version, so only an agreement to an unpublished one can meet it.
    `SELECT count(*) AS behind FROM askable_accounts a WHERE NOT EXISTS (
       SELECT FROM agreements g
       WHERE g.user_id = a.user_id AND g.policy_id = $1 AND g.version_key >= $2 AND g.version <> ALL (
         ARRAY(SELECT version FROM policy_versions WHERE policy_id = $1 AND published_at IS NOT NULL AND version <> $3)))`,
    [draft.policy_id, versionKey(draft.version), draft.version],
  );
  const compose = consentContent.notice;
  if (!compose) return { behind, notices: {} };
  const reader = { ...bareAccount(`@example:${config.server_name}`), display_name: 'Example' };
  const link = `${config.public_baseurl}_matrix/consent?u=example&h=...`;
  const translations = draft.documents.filter(({ language }) => language !== draft.default_language);
  const subject = {
    ...draft,
    titles: Object.fromEntries(translations.map(({ language, title }) => [language, title])),
  };
  const notices = draft.documents.map(({ language }) => [
    language,
    compose({ ...reader, language }, [subject], link),
  ]);
  return { behind, notices: Object.fromEntries(notices) as AskingPreview['notices'] };
}
