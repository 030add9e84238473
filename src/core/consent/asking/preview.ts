import { bareAccount } from '../../accounts/index.ts';
import type { Config } from '../../../config/load.ts';
import type { Sql } from '../../../db/database.ts';
import { countByRange } from '../../../db/ranges.ts';
import type { AskingPreview, Draft } from '../../policies/index.ts';
import { meetsRequirement } from '../counts.ts';
import { readPolicies } from '../../ledger/index.ts';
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
  const { policy_id, version } = draft;
  // It would come after every published version.
  const not_met_by = (await readPolicies(db)).versionsOf(policy_id).map((each) => each.version);
  const values: unknown[] = [policy_id];
  const meets = meetsRequirement({ version, met_by: [version], not_met_by }, values);
  const { behind } = await countByRange<{ behind: number }>(
    db,
    (inRange) =>
      `SELECT count(*) AS behind FROM askable_accounts a WHERE ${inRange('a.user_id')} AND NOT EXISTS (
         SELECT FROM agreements g
         WHERE g.user_id = a.user_id AND ${inRange('g.user_id')} AND g.policy_id = $1 AND ${meets})`,
    values,
    { joinsLedger: true },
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
