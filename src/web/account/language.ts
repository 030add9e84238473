import type { Sql } from '../../db/database.ts';
import { nativeName } from '../../text/language-tag.ts';
import { languagesOf } from '../page/languages.ts';
import { Refusal } from '../consent/problem.ts';
import { WORDINGS } from '../consent/wording.ts';
import type { Holder } from './holder.ts';

/** Those of the page and of the current policies, and the one picked even if no policy has it any more. */
export function languagesFor({ standing, picked }: Holder): { language: string; name: string }[] {
  const offered = new Set([
    ...WORDINGS.map(({ language }) => language),
    ...standing.published.current().flatMap(({ documents }) => languagesOf(documents)),
    ...(picked ? [picked] : []),
  ]);
  return [...offered]
    .map((language) => ({ language, name: nativeName(language) }))
    .sort((one, other) => one.name.localeCompare(other.name, 'en'));
}

/** Undefined goes back to automatic. */
export async function pickLanguage(sql: Sql, holder: Holder, language: string | undefined): Promise<void> {
  if (language !== undefined && !languagesFor(holder).some((each) => each.language === language)) {
    throw new Refusal('malformed');
  }
  // Saving "automatic" when it already is must not forget the language learnt from their last agreement.
  await sql.query(
    `UPDATE accounts SET chosen_language = $2::text, language_picked = $2::text IS NOT NULL
     WHERE user_id = $1 AND (language_picked OR $2::text IS NOT NULL)`,
    [holder.userId, language ?? null],
  );
}
