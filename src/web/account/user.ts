import type { FastifyRequest } from 'fastify';
import { storePickedLanguage, type AccountMirror } from '../../core/accounts/index.ts';
import { nativeName } from '../../text/language-tag.ts';
import { statesOf, type ConsentState } from '../consent/state.ts';
import type { PageTools } from '../consent/tools.ts';
import { readPreferences } from '../page/fields.ts';
import { languagesOf, type Preferences } from '../page/languages.ts';
import { Refusal } from '../page/problem.ts';

/** Whoever is signed in. */
export interface User {
  userId: string;
  csrf: string;
  /** The language that they picked on this page. */
  picked: string | undefined;
  preferences: Preferences;
  state: ConsentState;
}

export async function readUser(
  { db, cache }: PageTools,
  mirror: Pick<AccountMirror, 'find'>,
  request: FastifyRequest,
): Promise<User> {
  const { userId, csrf } = request.session;
  if (!userId || !(await mirror.find([userId])).has(userId)) throw new Refusal('unknownUser');
  const [account] = await db.query<{ picked: string | null }>(
    'SELECT chosen_language AS picked FROM accounts WHERE user_id = $1 AND language_picked',
    [userId],
  );
  const [state] = await statesOf(db, cache, [userId]);
  if (!state) throw new Refusal('unknownUser');
  const picked = account?.picked ?? undefined;
  return { userId, csrf, picked, preferences: readPreferences(request, picked), state };
}

/** Herald's own, those of the current policies, and the one picked even if no policy has it any more. */
export function languagesFor(
  { layout }: PageTools,
  { state, picked }: User,
): { language: string; name: string }[] {
  const ofPolicies = state.published.current().flatMap(({ documents }) => languagesOf(documents));
  return [...new Set([...layout.locales.languages, ...ofPolicies, ...(picked ? [picked] : [])])]
    .map((language) => ({ language, name: nativeName(language) }))
    .sort((one, other) => one.name.localeCompare(other.name, 'en'));
}

/** Undefined goes back to automatic. */
export async function pickLanguage(
  tools: PageTools,
  user: User,
  language: string | undefined,
): Promise<void> {
  if (language && !languagesFor(tools, user).some((each) => each.language === language))
    throw new Refusal('malformed');
  await storePickedLanguage(tools.db, user.userId, language);
}
