import { countByRange } from '../../../db/ranges.ts';
import { bareAccount } from '../../accounts/index.ts';
import { readPolicies } from '../../ledger/index.ts';
import type { AskingPreview, Draft } from '../../policies/index.ts';
import { hasAccepted } from '../behind.ts';
import type { ConsentParts } from '../parts.ts';

/** What publishing this draft would send, and to how many. The link in it is nobody's. */
export async function previewAsking(
  { db, config, consentContent }: ConsentParts<'db' | 'config' | 'consentContent'>,
  draft: Draft,
): Promise<AskingPreview> {
  if (!draft.asks) return { behind: 0, notices: {} };
  // It would come after every published version.
  const not_met_by = (await readPolicies(db)).versionsOf(draft.policy_id).map(({ version }) => version);
  const values: unknown[] = [];
  const accepted = hasAccepted({ ...draft, met_by: [draft.version], not_met_by }, values);
  const { behind } = await countByRange<{ behind: number }>(
    db,
    (inRange) =>
      `SELECT count(*) AS behind FROM askable_accounts a WHERE ${inRange('a.user_id')} AND NOT ${accepted(inRange)}`,
    values,
    { joinsLedger: true },
  );
  const compose = consentContent.notice;
  if (!compose) return { behind, notices: {} };
  const reader = { ...bareAccount(`@example:${config.server_name}`), display_name: 'Example' };
  const link = `${config.public_baseurl}_matrix/consent?u=example&h=...`;
  const translations = draft.documents.filter(({ language }) => language !== draft.default_language);
  const titles = Object.fromEntries(translations.map(({ language, title }) => [language, title]));
  const notices = draft.documents.map(
    ({ language }) => [language, compose({ ...reader, language }, [{ ...draft, titles }], link)] as const,
  );
  return { behind, notices: Object.fromEntries(notices) };
}
